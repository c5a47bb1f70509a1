/* Confirms one broker's metadata against that of others. Private to consumer/monitor/.
 *
 * A leader that was frozen, or is cut off from the controller, does not know that it was deposed.
 * It goes on naming itself as the leader, and serving a log that no longer grows. Only the other
 * brokers can tell: they have stopped listing it. So up to three brokers are each asked through a
 * client of its own, and their views are compared:
 *
 *   broker   lists     leader
 *   1        1 2 3     1         stale, since 2 omits it, and it lists 2
 *   2        2 3       2
 *   3        2 3       2         so the leader is 2, and no client may talk to 1
 *
 * With one broker there is nothing to compare, and no further client is opened. */
#pragma once

#include "consumer/client.h"

struct leaders;

struct leaders *leaders_open(struct consumer_settings settings, struct error *error);

/* Accepts NULL. */
void leaders_close(struct leaders *self, int64_t deadline);

/* Asks the brokers. `own` is the metadata to be confirmed, or NULL if none came; it must last for
 * as long as the functions below are used. Returns whether any broker answered. */
bool leaders_ask(struct leaders *self, const struct rd_kafka_metadata *own,
                 const atomic_bool *stopping);

/* Keeps the client away from the brokers that the others no longer list. */
void leaders_exclude_stale(const struct leaders *self, struct client *client);

/* Whether enough brokers answered to confirm anything. */
bool leaders_have_second_opinion(const struct leaders *self);

/* Whether they agree with `own` on the topic's number of partitions. */
bool leaders_confirm_topic(const struct leaders *self, const char *topic);

/* Whether they agree on its leader, which is given. It is -1 if there is none. */
bool leaders_confirm(const struct leaders *self, const char *topic, int32_t partition,
                     int32_t *leader);
