#include "consumer/monitor/retention.h"

#include <inttypes.h>

#include "base/clock.h"
#include "base/json/number.h"
#include "base/log.h"

enum { TRIES = 5 };

static const struct retention unknown = {
    .answered = true, .duration = -1, .bytes = -1, .of_tombstones = -1};

/* -1 for no limit, as which a number too large to scale also counts. */
static int64_t limit_of(const char *value, int64_t unit)
{
    int64_t limit;
    return number_integer(value, strlen(value), &limit) && limit >= 0 &&
                   !__builtin_mul_overflow(limit, unit, &limit)
               ? limit
               : -1;
}

static struct retention read_settings(const rd_kafka_ConfigResource_t *resource)
{
    struct retention retention = unknown;
    size_t count;
    const rd_kafka_ConfigEntry_t **entries = rd_kafka_ConfigResource_configs(resource, &count);
    for (size_t i = 0; i < count; i++) {
        const char *name = rd_kafka_ConfigEntry_name(entries[i]);
        const char *value = rd_kafka_ConfigEntry_value(entries[i]);
        if (!value)
            continue;
        if (strcmp(name, "cleanup.policy") == 0) {
            retention.compacts = strstr(value, "compact") != NULL;
            retention.deletes = strstr(value, "delete") != NULL;
        } else if (strcmp(name, "retention.ms") == 0) {
            retention.duration = limit_of(value, MILLISECOND);
        } else if (strcmp(name, "retention.bytes") == 0) {
            retention.bytes = limit_of(value, 1);
        } else if (strcmp(name, "delete.retention.ms") == 0) {
            retention.of_tombstones = limit_of(value, MILLISECOND);
        }
    }
    return retention;
}

static void warn_if_limited(const struct topic_facts *topic)
{
    struct retention retention = topic->retention;
    if (!retention.deletes || (retention.duration < 0 && retention.bytes < 0))
        return;
    log_warn("topic %s deletes old records (retention.ms=%" PRId64 ", retention.bytes=%" PRId64
             "), so it cannot hold a catalog whose items last longer, and a start with no "
             "checkpoint would miss those; consider cleanup.policy=compact",
             topic->name, retention.duration < 0 ? -1 : retention.duration / MILLISECOND,
             retention.bytes);
}

static void take_answer(struct topic_facts *topic, const rd_kafka_ConfigResource_t *resource)
{
    bool first = !topic->retention.answered;
    if (rd_kafka_ConfigResource_error(resource))
        return;
    topic->retention = read_settings(resource);
    if (first)
        warn_if_limited(topic);
}

static void give_up_if_hopeless(struct topic_facts *topic)
{
    topic->unanswered = topic->present && !topic->retention.answered ? topic->unanswered + 1 : 0;
    if (topic->unanswered < TRIES)
        return;
    topic->retention = unknown;
    log_warn("cannot read the settings of topic %s, so purged tombstones would go unnoticed; "
             "is DescribeConfigs granted on it?",
             topic->name);
}

static void take_answers(struct check *check, rd_kafka_event_t *event)
{
    size_t count = 0;
    rd_kafka_resp_err_t failure = rd_kafka_event_error(event);
    const rd_kafka_ConfigResource_t **answers =
        failure ? NULL
                : rd_kafka_DescribeConfigs_result_resources(
                      rd_kafka_event_DescribeConfigs_result(event), &count);
    for (size_t t = 0; t < check->topic_count; t++) {
        if (failure == RD_KAFKA_RESP_ERR__UNSUPPORTED_FEATURE)
            check->topics[t].retention = unknown;
        for (size_t i = 0; i < count; i++)
            if (strcmp(rd_kafka_ConfigResource_name(answers[i]), check->topics[t].name) == 0)
                take_answer(&check->topics[t], answers[i]);
    }
}

void retention_ask(struct client *client, int32_t broker, struct check *check, bool again)
{
    rd_kafka_ConfigResource_t *questions[MAX_TOPICS];
    size_t count = 0;
    for (size_t t = 0; t < check->topic_count; t++)
        if (check->topics[t].present && (again || !check->topics[t].retention.answered))
            questions[count++] =
                rd_kafka_ConfigResource_new(RD_KAFKA_RESOURCE_TOPIC, check->topics[t].name);
    if (!count)
        return;
    char reason[128];
    rd_kafka_queue_t *queue = rd_kafka_queue_new(client->kafka);
    rd_kafka_AdminOptions_t *options =
        rd_kafka_AdminOptions_new(client->kafka, RD_KAFKA_ADMIN_OP_DESCRIBECONFIGS);
    rd_kafka_AdminOptions_set_request_timeout(options, REQUEST_TIMEOUT_MS, reason, sizeof reason);
    rd_kafka_AdminOptions_set_broker(options, broker, reason, sizeof reason);
    rd_kafka_DescribeConfigs(client->kafka, questions, count, options, queue);
    rd_kafka_event_t *event = rd_kafka_queue_poll(queue, REQUEST_TIMEOUT_MS + 100);
    if (event) {
        take_answers(check, event);
        rd_kafka_event_destroy(event);
    }
    for (size_t t = 0; t < check->topic_count; t++)
        give_up_if_hopeless(&check->topics[t]);
    rd_kafka_AdminOptions_destroy(options);
    rd_kafka_ConfigResource_destroy_array(questions, count);
    rd_kafka_queue_destroy(queue);
}
