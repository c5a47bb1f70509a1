/* Tells a log from another of the same name, by fetching records again and comparing them. Private
 * to consumer/. */
#pragma once

#include "consumer/monitor/log_monitor.h"

struct mark proof_mark(const rd_kafka_message_t *message);

/* Settles the findings whose proof is pending, as far as it can in a few seconds. */
void proof_seek(struct client *prober, struct survey *survey, const atomic_bool *stopping);
