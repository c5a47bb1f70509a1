/* Sends a file's events to a topic. */
#pragma once

#include "cli/files/event_file.h"
#include "consumer/consumer.h"

/* Returns once the broker has answered for all of them. Fails if any was bad or was not delivered.
 */
bool publish(struct event_file *file, struct consumer_settings kafka, const char *topic,
             struct error *error);
