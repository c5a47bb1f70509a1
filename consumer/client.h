/* A librdkafka handle: its configuration, its complaints and its end. Private to consumer/. */
#pragma once

#include <librdkafka/rdkafka.h>

#include "base/clock.h"
#include "consumer/connections.h"
#include "consumer/consumer.h"

enum { REQUEST_TIMEOUT_MS = 2000, MAX_READ_TOPICS = MAX_TOPICS + MAX_JOINS };

enum client_role {
    CLIENT_CONSUMER, /* feeds the catalog, and is the one to report trouble */
    CLIENT_URGENT,   /* feeds it the topics that must not wait behind items */
    CLIENT_MONITOR,  /* asks the log monitor's questions, so that they never queue behind a backlog
                      */
    CLIENT_ONE_BROKER,   /* talks to the one broker that it is given, and to no other */
    CLIENT_SMALL_TOPIC,  /* reads one whole, and also reports trouble */
    CLIENT_DEAD_LETTERS, /* sends dead letters */
    CLIENT_PUBLISHER,    /* sends a file, in order, and also reports trouble */
};

struct client {
    rd_kafka_t *kafka;
    enum client_role role;
    bool uses_scram;
    const char *brokers;
    struct oauth_settings oauth;
    struct connections connections;
    _Atomic int64_t record_at;   /* when one last came, by the steady clock */
    _Atomic int64_t quiet_until; /* trouble has been reported, and is not repeated before this */
    int64_t next_refusal_log, woken_at;
};

/* Passes librdkafka's log on to ours. */
void client_route_log(rd_kafka_conf_t *conf);

struct client *client_open(struct consumer_settings settings, enum client_role role,
                           struct error *error);

/* Gives up waiting at `deadline`, on the steady clock. Accepts NULL. */
void client_close(struct client *client, int64_t deadline);

/* Ends the second for which an older librdkafka may rest while it could fetch. */
void client_wake_brokers(struct client *client);

/* Does so if records have come since, and so may have filled its queue. The consumer calls it
 * often.
 */
void client_keep_fetching(struct client *client);

/* Logs trouble with the connection: once, and then every few minutes while it lasts. */
void client_report_trouble(struct client *client, const char *cause);
void client_report_recovery(struct client *client);

/* Throws away whatever has queued up for a consumer that reads nothing just now. */
void client_poll(struct client *client);

/* For the two roles that send: hands over what has become of each record, waiting for a first. */
void client_take_reports(struct client *client, int wait_ms,
                         void (*take)(void *context, const rd_kafka_message_t *report),
                         void *context);

void client_list_add(rd_kafka_topic_partition_list_t *list, const struct partition *partition,
                     int64_t offset);
