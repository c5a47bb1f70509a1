/* Queries that wait until certain records are visible. Private to http/.
 *
 * Such a call is parked, so it takes no thread. The offset waiter's thread watches the snapshots
 * for all of them, and wakes a call when the first record that it lacked has come, or its time is
 * up. */
#pragma once

#include "http/api/api.h"

/* That an `after` is well formed, and unless `topics` is NULL, names only those. */
bool after_check(const cJSON *after, const struct string_list *topics, struct error *error);

/* Within a snapshot. Parks the call if that lacks one of the records, or fails if it is too late.
 */
bool after_require(struct session *session, struct call *call, const cJSON *after, int64_t timeout,
                   struct error *error);

struct offset_waiter *offset_waiter_start(struct catalog *catalog, struct error *error);

/* Wakes every call, now and from now on. Both accept NULL. */
void offset_waiter_finish(struct offset_waiter *offset_waiter);
void offset_waiter_destroy(struct offset_waiter *offset_waiter);
