/* Applies records to the catalog. For the writer thread.
 *
 * A record that there is no memory for is not at fault, so it is not skipped: its partition is held
 * there. Reading goes on all the same, to scout for expiries, which must not wait and which make
 * room. Once there is some, the partition is read again from the held record. The expiries then
 * come round a second time, in their proper place, so the outcome is that of the log. Private to
 * consumer/. */
#pragma once

#include "consumer/assignment.h"
#include "consumer/dead_letters.h"
#include "events/decode.h"

enum { MAX_UNPUBLISHED = 1024 };

/* Zero it, and set the first four fields and the decoder's. */
struct ingest {
    struct catalog *catalog;
    struct assignment *assignment;
    struct dead_letters *dead_letters; /* or NULL */
    const struct string_list *expiry_topics;
    struct decoder decoder;
    int64_t timestamps[MAX_UNPUBLISHED]; /* of the records awaiting a publish */
    size_t unpublished;
    int64_t next_retry, next_reject_log, next_memory_log;
};

/* There must be room for its timestamp. */
void ingest_record(struct ingest *ingest, struct cursor *cursor, const rd_kafka_message_t *message);

/* The broker has nothing more for now. */
void ingest_end(struct ingest *ingest, struct cursor *cursor, int64_t offset);

/* Gives held partitions another try, now and then. */
bool ingest_retry(struct ingest *ingest, struct error *error);
