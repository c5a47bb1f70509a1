/* Learns how many partitions each topic has. Neither a missing topic nor a new partition raises an
 * event, and asking blocks, so a thread of its own keeps asking. */
#pragma once

#include "consumer/client.h"

struct discovery;

struct discovery *discovery_start(struct client *client, const struct string_list *topics,
                                  struct error *error);

/* 0 until the topic has been seen; never falls. Any thread may ask. */
int32_t discovery_partitions(const struct discovery *discovery, size_t topic);

/* Waits for at most one request. Accepts NULL. */
void discovery_stop(struct discovery *discovery);
