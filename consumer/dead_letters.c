#include "consumer/dead_letters.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"

struct dead_letters {
    struct client *client;
    const char *topic;
    struct consumer_counters *counters;
    int64_t next_complaint;
};

struct dead_letters *dead_letters_open(struct consumer_settings settings,
                                       struct consumer_counters *counters, struct error *error)
{
    struct dead_letters *letters = memory_zeroed(sizeof *letters, error);
    if (!letters)
        return NULL;
    *letters = (struct dead_letters){client_open(settings, CLIENT_DEAD_LETTERS, error),
                                     settings.dead_letter_topic, counters};
    if (letters->client)
        return letters;
    free(letters);
    return NULL;
}

static void count(struct dead_letters *letters, rd_kafka_resp_err_t failure)
{
    if (failure && clock_due(&letters->next_complaint, MINUTE))
        log_warn("cannot copy a rejected record to %s: %s", letters->topic,
                 rd_kafka_err2str(failure));
    counter_add(
        failure ? &letters->counters->dead_letter_failures : &letters->counters->dead_letters, 1);
}

static void on_report(void *letters, const rd_kafka_message_t *report)
{
    count(letters, report->err);
}

static void take_reports(struct dead_letters *letters, int wait_ms)
{
    client_take_reports(letters->client, wait_ms, on_report, letters);
}

void dead_letters_poll(struct dead_letters *letters)
{
    if (letters)
        take_reports(letters, 0);
}

void dead_letters_send(struct dead_letters *letters, const rd_kafka_message_t *record,
                       const struct error *reason)
{
    if (!letters)
        return;
    char partition[16], offset[24];
    snprintf(partition, sizeof partition, "%" PRId32, record->partition);
    snprintf(offset, sizeof offset, "%" PRId64, record->offset);
    rd_kafka_headers_t *own = NULL;
    rd_kafka_headers_t *headers = rd_kafka_message_headers(record, &own)
                                      ? rd_kafka_headers_new(5)
                                      : rd_kafka_headers_copy(own);
    rd_kafka_header_add(headers, "shelflife.reason", -1, error_name(reason->code), -1);
    rd_kafka_header_add(headers, "shelflife.message", -1, reason->message, -1);
    rd_kafka_header_add(headers, "shelflife.topic", -1, rd_kafka_topic_name(record->rkt), -1);
    rd_kafka_header_add(headers, "shelflife.partition", -1, partition, -1);
    rd_kafka_header_add(headers, "shelflife.offset", -1, offset, -1);
    rd_kafka_resp_err_t failure = rd_kafka_producev(
        letters->client->kafka, RD_KAFKA_V_TOPIC(letters->topic),
        RD_KAFKA_V_MSGFLAGS(RD_KAFKA_MSG_F_COPY), RD_KAFKA_V_KEY(record->key, record->key_len),
        RD_KAFKA_V_VALUE(record->payload, record->len), RD_KAFKA_V_HEADERS(headers),
        RD_KAFKA_V_END);
    if (failure) {
        rd_kafka_headers_destroy(headers);
        count(letters, failure);
    }
}

void dead_letters_close(struct dead_letters *letters, int64_t deadline)
{
    if (!letters)
        return;
    rd_kafka_t *kafka = letters->client->kafka;
    while (rd_kafka_outq_len(kafka) > 0 && clock_steady() < deadline - SECOND)
        take_reports(letters, 20);
    rd_kafka_purge(kafka, RD_KAFKA_PURGE_F_QUEUE | RD_KAFKA_PURGE_F_INFLIGHT |
                              RD_KAFKA_PURGE_F_NON_BLOCKING);
    take_reports(letters, 20);
    client_close(letters->client, deadline);
    free(letters);
}
