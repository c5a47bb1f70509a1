/* A check's questions about offsets, and the commit that lets Kafka's tools show our lag. Private
 * to consumer/. */
#pragma once

#include "consumer/monitor/check.h"

/* Fills in the first and end offsets of the findings whose leader is confirmed. */
void offsets_ask(struct client *client, struct check *check, const atomic_bool *stopping);

/* Starts zeroed. */
struct committer {
    rd_kafka_queue_t *answers;
    bool waiting;
    uint64_t digest; /* of the offsets last sent */
    int64_t next_repeat, next_complaint;
};

/* Does not wait. Shelflife itself never reads these offsets back. */
void offsets_commit(struct client *client, const struct check *check, struct committer *committer);
void committer_release(struct committer *committer);
