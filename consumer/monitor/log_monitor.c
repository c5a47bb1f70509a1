#include "consumer/monitor/log_monitor.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/thread.h"
#include "catalog/query/reader.h"
#include "consumer/monitor/fingerprints.h"
#include "consumer/monitor/offsets.h"
#include "consumer/monitor/retention.h"

#define DEFAULT_PAUSE SECOND
#define SHORT_PAUSE (200 * MILLISECOND)
#define SPOT_CHECK_EVERY (3 * SECOND)
#define RETENTION_EVERY MINUTE
#define LONG_ABSENCE (3 * SECOND) /* between checks: the process was stopped or starved */

enum {
    SPOT_CHECKS = 4,
    /* A broker can be late to hear of new partitions, so fewer are believed only when repeated. */
    SHRINK_ROUNDS = 3,
};

struct topic {
    rd_kafka_topic_t *handles[2]; /* keep the topic known to each client */
    rd_kafka_resp_err_t reported;
    unsigned shrunk_for;
};

struct log_monitor {
    struct client *reader, *client;
    const struct string_list *names;
    struct reader *snapshots;
    struct consumer_counters *counters;
    struct thread thread;
    atomic_bool stopping, finished, alerted;
    struct check check;

    bool thorough;
    uint32_t rounds, next_spot;
    int64_t next_spot_check, next_retention;
    struct committer committer;
    struct topic topics[];
};

static void take_topic(struct topic *topic, struct topic_facts *facts,
                       const struct rd_kafka_metadata_topic *answer)
{
    if (answer->err && answer->err != topic->reported)
        log_warn("topic %s is not available (%s); retrying", answer->topic,
                 answer->err == RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART
                     ? "it does not exist"
                     : rd_kafka_err2str(answer->err));
    topic->reported = answer->err;
    facts->present = !answer->err && answer->partition_cnt > 0;
    if (!facts->present) {
        facts->retention.answered = false;
        return;
    }
    topic->shrunk_for = answer->partition_cnt < facts->partitions ? topic->shrunk_for + 1 : 0;
    if (answer->partition_cnt > facts->partitions || topic->shrunk_for >= SHRINK_ROUNDS) {
        log_info("topic %s has %d partition%s", answer->topic, answer->partition_cnt,
                 answer->partition_cnt == 1 ? "" : "s");
        facts->partitions = answer->partition_cnt;
    }
}

/* Each client learns of new partitions and leaders only by asking. Returns the monitor client's
 * answer. */
static const struct rd_kafka_metadata *ask_metadata(struct log_monitor *self)
{
    const struct rd_kafka_metadata *metadata = NULL;
    if (rd_kafka_metadata(self->reader->kafka, 0, NULL, &metadata, REQUEST_TIMEOUT_MS))
        return NULL;
    rd_kafka_metadata_destroy(metadata);
    if (self->stopping ||
        rd_kafka_metadata(self->client->kafka, 0, NULL, &metadata, REQUEST_TIMEOUT_MS))
        return NULL;
    char *cluster = rd_kafka_clusterid(self->client->kafka, 0);
    if (cluster)
        snprintf(self->check.cluster, sizeof self->check.cluster, "%s", cluster);
    rd_kafka_mem_free(self->client->kafka, cluster);
    return metadata;
}

static bool read_catalog(struct log_monitor *self)
{
    struct check *check = &self->check;
    check->asked_at = clock_wall();
    reader_enter(self->snapshots, check->asked_at);
    uint32_t count = reader_status(self->snapshots).partitions;
    struct finding *findings = realloc(check->findings, (count + 1) * sizeof *findings);
    for (uint32_t i = 0; findings && i < count; i++)
        findings[i] = (struct finding){.seen = reader_partition(self->snapshots, i)};
    reader_leave(self->snapshots);
    if (!findings)
        return false;
    for (uint32_t i = 0; i < count; i++) {
        findings[i].topic = string_list_find(self->names, findings[i].seen.topic);
        if (self->rounds == 0) /* a checkpoint's count stands until the brokers insist */
            check->topics[findings[i].topic].partitions = findings[i].seen.number + 1;
    }
    check->findings = findings;
    check->finding_count = count;
    return true;
}

/* Verifying a partition costs a fetch. All are verified when there is reason to, and otherwise a
 * few in turn, of those that have moved on. */
static void choose_verifications(struct log_monitor *self)
{
    struct check *check = &self->check;
    unsigned spots = clock_due(&self->next_spot_check, SPOT_CHECK_EVERY) ? SPOT_CHECKS : 0;
    for (uint32_t i = 0, first = self->next_spot; i < check->finding_count; i++) {
        struct finding *finding = &check->findings[(first + i) % check->finding_count];
        bool spot = spots > 0 && partition_state(&finding->seen)->last.offset !=
                                     partition_state(&finding->seen)->verified.offset;
        if (spot) {
            spots--;
            self->next_spot = first + i + 1;
        }
        if (finding->answered &&
            (spot || self->thorough || !partition_state(&finding->seen)->reading))
            finding->verification = VERIFICATION_PENDING;
    }
}

static bool run_check(struct log_monitor *self)
{
    struct check *check = &self->check;
    const struct rd_kafka_metadata *metadata = read_catalog(self) ? ask_metadata(self) : NULL;
    if (!metadata)
        client_report_trouble(self->reader, "no answer");
    else if (!self->counters->connected)
        client_report_recovery(self->reader);
    self->counters->connected = metadata != NULL;
    if (!metadata)
        return false;
    for (int i = 0; i < metadata->topic_cnt; i++) {
        size_t topic = string_list_find(self->names, metadata->topics[i].topic);
        if (topic < check->topic_count)
            take_topic(&self->topics[topic], &check->topics[topic], &metadata->topics[i]);
    }
    if (!self->stopping)
        offsets_ask(self->client, metadata, check);
    if (!self->stopping && metadata->broker_cnt > 0)
        retention_ask(self->client,
                      metadata->brokers[self->rounds++ % (unsigned)metadata->broker_cnt].id, check,
                      clock_due(&self->next_retention, RETENTION_EVERY) || self->thorough);
    rd_kafka_metadata_destroy(metadata);
    choose_verifications(self);
    fingerprints_verify(self->client, check, &self->stopping);
    offsets_commit(self->client, check, &self->committer);
    return true;
}

/* Whether every question has had its answer. */
static bool is_conclusive(const struct check *check)
{
    bool conclusive = true;
    for (size_t i = 0; i < check->topic_count; i++)
        conclusive &= check->topics[i].present && check->topics[i].retention.answered;
    for (uint32_t i = 0; i < check->finding_count; i++) {
        const struct finding *finding = &check->findings[i];
        if (finding->seen.number < check->topics[finding->topic].partitions)
            conclusive &= finding->answered && finding->verification != VERIFICATION_PENDING;
    }
    return conclusive;
}

static void *run(void *argument)
{
    struct log_monitor *self = argument;
    while (!self->stopping) {
        int64_t start = clock_steady();
        self->thorough |= atomic_exchange(&self->alerted, false);
        bool checked = run_check(self);
        self->thorough = !checked || !is_conclusive(&self->check);
        self->finished = checked;

        int64_t ended = clock_steady();
        while (!self->stopping &&
               (self->finished ||
                clock_steady() - ended <
                    (self->thorough || self->alerted ? SHORT_PAUSE : DEFAULT_PAUSE))) {
            client_poll(self->client);
            clock_sleep(20 * MILLISECOND);
        }
        self->thorough |= clock_steady() - start > LONG_ABSENCE;
    }
    return NULL;
}

static bool open_topics(struct log_monitor *self, struct error *error)
{
    struct check *check = &self->check;
    check->topics = memory_zeroed(self->names->count * sizeof *check->topics, error);
    for (; check->topics && check->topic_count < self->names->count; check->topic_count++) {
        const char *name = self->names->items[check->topic_count];
        rd_kafka_topic_t **handles = self->topics[check->topic_count].handles;

        handles[0] = rd_kafka_topic_new(self->reader->kafka, name, NULL);
        handles[1] = rd_kafka_topic_new(self->client->kafka, name, NULL);
        check->topics[check->topic_count] = (struct topic_facts){name, handles[1]};
        if (!handles[0] || !handles[1])
            return FAIL(error, ERROR_USAGE, "topic %s: %s", name,
                        rd_kafka_err2str(rd_kafka_last_error()));
    }
    return check->topics != NULL;
}

struct log_monitor *log_monitor_start(struct consumer_settings settings, struct client *reader,
                                      struct catalog *catalog, struct error *error)
{
    struct log_monitor *self =
        memory_zeroed(sizeof *self + settings.topics->count * sizeof(struct topic), error);
    if (!self)
        return NULL;
    self->reader = reader;
    self->names = settings.topics;
    self->counters = &catalog_counters(catalog)->consumer;
    self->snapshots = reader_open(catalog, error);
    self->client = self->snapshots ? client_open(settings, CLIENT_MONITOR, error) : NULL;
    if (self->client && open_topics(self, error) &&
        thread_start(&self->thread, "log-monitor", run, self, error))
        return self;
    log_monitor_stop(self, clock_steady() + SECOND);
    return NULL;
}

void log_monitor_stop(struct log_monitor *self, int64_t deadline)
{
    if (!self)
        return;
    self->stopping = true;
    thread_join(&self->thread);
    for (size_t i = 0; i < self->names->count; i++)
        for (size_t j = 0; j < COUNT_OF(self->topics[i].handles); j++)
            if (self->topics[i].handles[j])
                rd_kafka_topic_destroy(self->topics[i].handles[j]);
    committer_release(&self->committer);
    client_close(self->client, deadline);
    reader_close(self->snapshots);
    free(self->check.topics);
    free(self->check.findings);
    free(self);
}

const struct check *log_monitor_result(struct log_monitor *self)
{
    return self->finished ? &self->check : NULL;
}

void log_monitor_resume(struct log_monitor *self)
{
    self->finished = false;
}

void log_monitor_alert(struct log_monitor *self)
{
    self->alerted = true;
}
