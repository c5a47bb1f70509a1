#include "consumer/mock_broker.h"

#include <stdlib.h>

#include "base/memory.h"
#include "consumer/client.h"

#include <librdkafka/rdkafka_mock.h>

struct sandbox {
    rd_kafka_t *producer; /* owns the broker */
    const char *topic;
};

static rd_kafka_t *create_producer(struct error *error)
{
    char reason[256];
    rd_kafka_conf_t *conf = rd_kafka_conf_new();
    client_route_log(conf);
    rd_kafka_t *producer = NULL;
    if (rd_kafka_conf_set(conf, "test.mock.num.brokers", "1", reason, sizeof reason) ==
        RD_KAFKA_CONF_OK)
        producer = rd_kafka_new(RD_KAFKA_PRODUCER, conf, reason, sizeof reason);
    if (!producer) {
        rd_kafka_conf_destroy(conf);
        error_set(error, ERROR_SYSTEM, "cannot start the built-in broker: %s", reason);
    }
    return producer;
}

struct sandbox *sandbox_start(const char *topic, int partitions, struct error *error)
{
    struct sandbox *sandbox = memory_zeroed(sizeof *sandbox, error);
    if (!sandbox)
        return NULL;
    sandbox->topic = topic;
    sandbox->producer = create_producer(error);
    if (sandbox->producer) {
        rd_kafka_resp_err_t failure = rd_kafka_mock_topic_create(
            rd_kafka_handle_mock_cluster(sandbox->producer), topic, partitions, 1);
        if (!failure)
            return sandbox;
        error_set(error, ERROR_SYSTEM, "cannot create %s: %s", topic, rd_kafka_err2str(failure));
    }
    sandbox_stop(sandbox);
    return NULL;
}

void sandbox_stop(struct sandbox *sandbox)
{
    if (sandbox && sandbox->producer) {
        rd_kafka_purge(sandbox->producer, RD_KAFKA_PURGE_F_QUEUE | RD_KAFKA_PURGE_F_INFLIGHT);
        rd_kafka_destroy(sandbox->producer);
    }
    free(sandbox);
}

const char *sandbox_brokers(const struct sandbox *sandbox)
{
    return rd_kafka_mock_cluster_bootstraps(rd_kafka_handle_mock_cluster(sandbox->producer));
}

bool sandbox_send(struct sandbox *sandbox, struct record record, struct error *error)
{
    rd_kafka_resp_err_t failure = rd_kafka_producev(
        sandbox->producer, RD_KAFKA_V_TOPIC(sandbox->topic),
        RD_KAFKA_V_MSGFLAGS(RD_KAFKA_MSG_F_COPY), RD_KAFKA_V_KEY(record.key, record.key_length),
        RD_KAFKA_V_VALUE((void *)record.value, record.value_length), RD_KAFKA_V_END);
    return !failure || FAIL(error, ERROR_SYSTEM, "cannot send to %s: %s", sandbox->topic,
                            rd_kafka_err2str(failure));
}
