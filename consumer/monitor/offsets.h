/* A check's questions about offsets, and the commit that lets Kafka's tools show our lag. Private
 * to consumer/. */
#pragma once

#include "consumer/monitor/log_monitor.h"

/* Fills in the first and end offsets of the findings whose partition has a leader. */
void offsets_ask(struct client *client, const struct rd_kafka_metadata *metadata,
                 struct check *check);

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
