/* librdkafka's built-in broker, on a loopback port of this process, with a producer for one topic.
 *
 * It speaks the real protocol, so kcat can reach it, but it keeps only the last 5 MiB of each
 * partition. A sender must not get further ahead of the consumer than that. */
#pragma once

#include "events/decode.h"

struct sandbox;

struct sandbox *sandbox_start(const char *topic, int partitions, struct error *error);
void sandbox_stop(struct sandbox *sandbox);

const char *sandbox_brokers(const struct sandbox *sandbox);

/* Copies the record and returns at once. */
bool sandbox_send(struct sandbox *sandbox, struct record record, struct error *error);
