/* A check's question about how long each topic keeps its records. Private to consumer/. */
#pragma once

#include "consumer/monitor/check.h"

/* Asks one broker about the topics that have not answered yet, or `again` about all. Warns once of
 * a topic that deletes old records. */
void retention_ask(struct client *client, int32_t broker, struct check *check, bool again);
