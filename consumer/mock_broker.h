/* librdkafka's built-in broker, on a loopback port of this process, with a producer for one topic.
 *
 * It speaks the real protocol, so kcat can reach it, but it keeps only the last 5 MiB of each
 * partition. A sender must not get further ahead of the consumer than that. */
#pragma once

#include "events/decode.h"

struct mock_broker;

enum { MOCK_BROKER_SAFE_BYTES = 3 << 20 }; /* of keys and values */

struct mock_broker *mock_broker_start(const char *topic, int partitions, struct error *error);
void mock_broker_stop(struct mock_broker *mock_broker);

const char *mock_broker_brokers(const struct mock_broker *mock_broker);

/* Copies the record and returns at once. */
bool mock_broker_send(struct mock_broker *mock_broker, struct record record, struct error *error);
