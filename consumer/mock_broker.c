#include "consumer/mock_broker.h"

#include <stdlib.h>

#include "base/memory.h"
#include "consumer/client.h"

#include <librdkafka/rdkafka_mock.h>

struct mock_broker {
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

struct mock_broker *mock_broker_start(const char *topic, int partitions, struct error *error)
{
    struct mock_broker *mock_broker = memory_zeroed(sizeof *mock_broker, error);
    if (!mock_broker)
        return NULL;
    mock_broker->topic = topic;
    mock_broker->producer = create_producer(error);
    if (mock_broker->producer) {
        rd_kafka_resp_err_t failure = rd_kafka_mock_topic_create(
            rd_kafka_handle_mock_cluster(mock_broker->producer), topic, partitions, 1);
        if (!failure)
            return mock_broker;
        error_set(error, ERROR_SYSTEM, "cannot create %s: %s", topic, rd_kafka_err2str(failure));
    }
    mock_broker_stop(mock_broker);
    return NULL;
}

void mock_broker_stop(struct mock_broker *mock_broker)
{
    if (mock_broker && mock_broker->producer) {
        rd_kafka_purge(mock_broker->producer, RD_KAFKA_PURGE_F_QUEUE | RD_KAFKA_PURGE_F_INFLIGHT);
        rd_kafka_destroy(mock_broker->producer);
    }
    free(mock_broker);
}

const char *mock_broker_brokers(const struct mock_broker *mock_broker)
{
    return rd_kafka_mock_cluster_bootstraps(rd_kafka_handle_mock_cluster(mock_broker->producer));
}

bool mock_broker_send(struct mock_broker *mock_broker, struct record record, struct error *error)
{
    rd_kafka_resp_err_t failure = rd_kafka_producev(
        mock_broker->producer, RD_KAFKA_V_TOPIC(mock_broker->topic),
        RD_KAFKA_V_MSGFLAGS(RD_KAFKA_MSG_F_COPY), RD_KAFKA_V_KEY(record.key, record.key_length),
        RD_KAFKA_V_VALUE((void *)record.value, record.value_length), RD_KAFKA_V_END);
    return !failure || FAIL(error, ERROR_SYSTEM, "cannot send to %s: %s", mock_broker->topic,
                            rd_kafka_err2str(failure));
}
