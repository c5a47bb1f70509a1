/* Feeds a catalog from Kafka. Its thread is the catalog's one writer.
 *
 * It reads every partition of every topic from the beginning, by assignment, so replicas need no
 * coordination. It waits for brokers and topics that are not there, and finds new partitions. */
#pragma once

#include "base/string_list.h"
#include "catalog/catalog.h"

struct consumer;

/* Borrowed for the consumer's life. */
struct consumer_settings {
    const char *brokers;
    const struct string_list *topics; /* sorted */
    const struct string_list *property_names, *property_values;
};

/* Whether librdkafka accepts the properties. Makes no connection. */
bool consumer_check(struct consumer_settings settings, struct error *error);

struct consumer *consumer_start(struct consumer_settings settings, struct catalog *catalog,
                                struct error *error);

/* False once the consumer has met a fault that it cannot get past. Any thread may ask. */
bool consumer_healthy(const struct consumer *consumer, struct error *error);

/* Returns within about three seconds, whatever the broker does. Accepts NULL. */
void consumer_stop(struct consumer *consumer);

const char *consumer_library_version(void);
