#include "consumer/producer.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/memory.h"
#include "consumer/client.h"

#define CONNECT_WITHIN (10 * SECOND)

struct producer {
    struct client *client;
    rd_kafka_topic_t *topic;
    delivery_handler *handle;
    void *context;
};

/* A broker that creates a topic on demand first says that there is none. */
static bool await_topic(struct producer *producer, struct error *error)
{
    rd_kafka_resp_err_t failure;
    const struct rd_kafka_metadata *metadata;
    int64_t deadline = clock_steady() + CONNECT_WITHIN;
    bool reached;
    do {
        failure = rd_kafka_metadata(producer->client->kafka, 0, producer->topic, &metadata,
                                    REQUEST_TIMEOUT_MS);
        reached = !failure;
        if (reached) {
            failure =
                metadata->topic_cnt ? metadata->topics[0].err : RD_KAFKA_RESP_ERR__UNKNOWN_TOPIC;
            rd_kafka_metadata_destroy(metadata);
        }
        producer_poll(producer, failure ? 100 * MILLISECOND : 0);
    } while (failure && clock_steady() < deadline);
    if (!reached)
        return FAIL(error, ERROR_SYSTEM, "cannot reach Kafka at %s: %s; nothing was sent",
                    producer->client->brokers, rd_kafka_err2str(failure));
    return !failure || FAIL(error, ERROR_SYSTEM, "cannot send to %s: %s; nothing was sent",
                            rd_kafka_topic_name(producer->topic), rd_kafka_err2str(failure));
}

struct producer *producer_open(struct consumer_settings settings, const char *topic,
                               delivery_handler *handle, void *context, struct error *error)
{
    struct producer *producer = memory_zeroed(sizeof *producer, error);
    if (!producer)
        return NULL;
    *producer =
        (struct producer){client_open(settings, CLIENT_PUBLISHER, error), NULL, handle, context};
    if (producer->client) {
        producer->topic = rd_kafka_topic_new(producer->client->kafka, topic, NULL);
        if (producer->topic ? await_topic(producer, error)
                            : FAIL(error, ERROR_USAGE, "cannot send to %s: %s", topic,
                                   rd_kafka_err2str(rd_kafka_last_error())))
            return producer;
    }
    producer_close(producer);
    return NULL;
}

void producer_close(struct producer *producer)
{
    if (!producer)
        return;
    if (producer->topic)
        rd_kafka_topic_destroy(producer->topic);
    client_close(producer->client, clock_steady() + 3 * SECOND);
    free(producer);
}

static void on_report(void *context, const rd_kafka_message_t *report)
{
    struct producer *producer = context;
    producer->handle(producer->context, (uintptr_t)report->_private,
                     report->err ? rd_kafka_err2str(report->err) : NULL);
}

bool producer_poll(struct producer *producer, int64_t timeout)
{
    client_take_reports(producer->client, (int)(timeout / MILLISECOND), on_report, producer);
    return rd_kafka_outq_len(producer->client->kafka) > 0;
}

void producer_send(struct producer *producer, struct record record, uint64_t label)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): the library only hands it back */
    void *opaque = (void *)(uintptr_t)label;
    while (rd_kafka_produce(producer->topic, RD_KAFKA_PARTITION_UA, RD_KAFKA_MSG_F_COPY,
                            (void *)record.value, record.value_length, record.key,
                            record.key_length, opaque) != 0) {
        if (rd_kafka_last_error() != RD_KAFKA_RESP_ERR__QUEUE_FULL) {
            producer->handle(producer->context, label, rd_kafka_err2str(rd_kafka_last_error()));
            return;
        }
        producer_poll(producer, 100 * MILLISECOND);
    }
}
