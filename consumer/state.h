/* What the consumer must remember about Kafka from one run to the next. It is kept in the opaque
 * parts of the catalog's progress, so each snapshot and checkpoint has the state that goes with its
 * offsets. The order and the size of the fields are part of the checkpoint format. */
#pragma once

#include <stddef.h>

#include "base/clock.h"
#include "catalog/progress.h"

/* One record, to be recognised later. The offset is -1 if there is none. */
struct fingerprint {
    int64_t offset;
    uint64_t hash;
};

struct __attribute__((may_alias)) partition_state {
    /* The last record applied, and an earlier one that was still in the log when last looked for.
     */
    struct fingerprint last, verified;
    int64_t drained_at; /* all that could be read at this time is applied; or 0 */
    int32_t next_epoch; /* one more than the last record's leader epoch; 0 if that is unknown */
    uint32_t unused;
    bool reading; /* false until the log is known to go on from the partition's offset */
};

struct __attribute__((may_alias)) kafka_state {
    int64_t began_at;        /* no tombstone from before it has been missed; or TIME_ALWAYS */
    char cluster[NAME_SIZE]; /* the cluster's id; empty until known */
};

#define NEW_PARTITION_STATE ((struct partition_state){.last.offset = -1, .verified.offset = -1})
#define NEW_KAFKA_STATE ((struct kafka_state){.began_at = TIME_ALWAYS})

_Static_assert(sizeof(struct partition_state) == sizeof(struct opaque_partition_state) &&
                   offsetof(struct partition_state, reading) ==
                       offsetof(struct opaque_partition_state, unsaved) &&
                   sizeof(struct kafka_state) == sizeof(struct opaque_log_state),
               "the state must fit its room");

static inline const struct partition_state *partition_state(const struct partition *partition)
{
    return (const struct partition_state *)&partition->consumer;
}

static inline struct partition_state *edit_partition_state(struct partition *partition)
{
    return (struct partition_state *)&partition->consumer;
}

static inline const struct kafka_state *kafka_state(const struct progress_summary *summary)
{
    return (const struct kafka_state *)&summary->consumer;
}

static inline struct kafka_state *edit_kafka_state(struct progress *progress)
{
    return (struct kafka_state *)&progress_edit_summary(progress)->consumer;
}
