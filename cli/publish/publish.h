/* Sends a file's events, or a matrix's rows, to a topic. Each is checked as the daemon will check
 * it; a bad one is reported and left out, and the rest are sent. */
#pragma once

#include "consumer/producer.h"

struct publish_settings {
    struct consumer_settings kafka;
    const char *topic, *path;
    const char *ids_path;      /* empty for none */
    struct vector_shape shape; /* a dim of 0 is that of the first vector */
};

/* Returns once the broker has answered for all of them. Fails if any was bad or was not delivered.
 */
bool publish(struct publish_settings settings, uint64_t *delivered, struct error *error);
