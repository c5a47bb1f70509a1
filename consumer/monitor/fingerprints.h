/* Tells a log from another of the same name, by fetching records again and comparing them. Private
 * to consumer/. */
#pragma once

#include "consumer/monitor/check.h"

struct fingerprint fingerprint_of(const rd_kafka_message_t *message);

/* Verifies the findings that are pending, as far as it can in a few seconds. */
void fingerprints_verify(struct client *client, struct check *check, const atomic_bool *stopping);
