/* What the brokers say about the log, set beside what the catalog believes.
 *
 * Kafka raises no event for a missing topic, a new partition, or a topic that was recreated and has
 * grown past our offset. Asking blocks, so a thread of its own asks, about once a second. It only
 * gathers facts; gap.h judges them. Private to consumer/. */
#pragma once

#include "consumer/client.h"

/* The sizes are -1 for no limit. */
struct retention {
    bool answered; /* if only by a refusal, which leaves the rest false and -1 */
    bool compacts, deletes;
    int64_t duration, bytes, of_tombstones;
};

struct topic_facts {
    const char *name;
    rd_kafka_topic_t *handle; /* the monitor client's */
    unsigned unanswered;      /* questions about its retention, in a row */
    bool present;
    int32_t partitions; /* as last seen */
    struct retention retention;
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
    bool answered; /* the two offsets are known */
    int64_t first_offset, end_offset;
    enum verification verification;
    bool fetching; /* for fingerprints.c */
};

struct check {
    int64_t asked_at;
    char cluster[NAME_SIZE];
    struct topic_facts *topics; /* in the order of the settings */
    struct finding *findings;   /* by the partition's index */
    size_t topic_count;
    uint32_t finding_count;
};

struct log_monitor;

/* The reader's client must outlast it. */
struct log_monitor *log_monitor_start(struct consumer_settings settings, struct client *reader,
                                      struct catalog *catalog, struct error *error);

/* Waits for at most one request, and then until `deadline`. Accepts NULL. */
void log_monitor_stop(struct log_monitor *self, int64_t deadline);

/* A finished check, or NULL. No other begins until log_monitor_resume(), so what the writer does
 * about this one, and publishes first, is what the next one sees. */
const struct check *log_monitor_result(struct log_monitor *self);
void log_monitor_resume(struct log_monitor *self);

/* Something odd has happened: the next check comes soon, and verifies every partition. */
void log_monitor_alert(struct log_monitor *self);
