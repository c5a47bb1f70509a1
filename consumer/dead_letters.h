/* Copies rejected records to a topic, with the reason in headers. For the writer thread.
 *
 * It never holds up the stream: a copy that cannot be delivered is logged and counted. Every
 * function accepts NULL, and then does nothing. Private to consumer/. */
#pragma once

#include "consumer/client.h"

struct dead_letters;

struct dead_letters *dead_letters_open(struct consumer_settings settings,
                                       struct consumer_counters *counters, struct error *error);

/* Waits for deliveries until `deadline`, on the steady clock. */
void dead_letters_close(struct dead_letters *letters, int64_t deadline);

void dead_letters_send(struct dead_letters *letters, const rd_kafka_message_t *record,
                       const struct error *reason);

/* Counts the deliveries since the last call. */
void dead_letters_poll(struct dead_letters *letters);
