/* The librdkafka consumer handle: its configuration, its complaints and its end. */
#pragma once

#include <librdkafka/rdkafka.h>

#include "consumer/consumer.h"

struct client {
    rd_kafka_t *kafka;
    const char *brokers;
    _Atomic int64_t quiet_until; /* trouble has been reported, and is not repeated before this */
};

/* Passes librdkafka's log on to ours. */
void client_route_log(rd_kafka_conf_t *conf);

struct client *client_open(struct consumer_settings settings, struct error *error);

/* Gives up waiting at `deadline`, on the steady clock. Accepts NULL. */
void client_close(struct client *client, int64_t deadline);

/* Logs trouble with the connection: once, and then every few minutes while it lasts. */
void client_report_trouble(struct client *client, const char *cause);
void client_report_recovery(struct client *client);
