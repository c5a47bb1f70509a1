/* One check of the log: what the brokers said, set beside what the catalog believed. Private to
 * consumer/. */
#pragma once

#include "consumer/client.h"
#include "consumer/topic_config.h"

struct topic_facts {
    const char *name;
    rd_kafka_topic_t *handle; /* the monitor client's */
    bool present;
    bool confirmed;     /* other brokers agree on whether it exists, and on its partitions */
    int32_t partitions; /* as last seen */
    struct topic_config config;
    unsigned unanswered; /* questions about its config, in a row */
};

/* Whether the records that a partition's fingerprints stand for are still what they were. One that
 * retention or compaction has taken proves nothing, and passes. */
enum verification {
    VERIFICATION_SKIPPED,
    VERIFICATION_PENDING,
    VERIFICATION_PASSED,
    VERIFICATION_FAILED
};

struct finding {
    struct partition seen; /* as the catalog had it before anything was asked */
    size_t topic;
    int32_t leader;                   /* -1 unless other brokers confirm it */
    bool answered;                    /* by that leader, so the two offsets are known */
    int64_t first_offset, end_offset; /* the latter stops at any open transaction */
    enum verification verification;
    struct fingerprint compared; /* the one that is being fetched, or that failed */
    rd_kafka_queue_t *answers;   /* while it is being fetched */
};

struct check {
    int64_t asked_at, asked_at_steady; /* one moment, by the two clocks */
    char cluster[NAME_SIZE];
    struct topic_facts *topics; /* in the order of the settings */
    struct finding *findings;   /* by the partition's index */
    size_t topic_count;
    uint32_t finding_count;
};

/* False for a partition that its topic no longer has. */
static inline bool finding_exists(const struct check *check, const struct finding *finding)
{
    const struct topic_facts *topic = &check->topics[finding->topic];
    return !topic->present || finding->seen.number < topic->partitions;
}
