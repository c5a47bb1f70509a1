/* The handlers. Each appends to the call's reply, or fails. Private to this folder. */
#pragma once

#include "http/api.h"

#define ITEM_PATH "/v1/items/"

/* Longer JSON takes a millisecond or more to parse. */
enum { QUICK_BYTES = 128 << 10 };

typedef bool handler(struct session *session, struct call *call, struct error *error);

handler answer_search, answer_batch;                                /* search.c */
handler answer_item;                                                /* items.c */
handler answer_status, answer_rejects, answer_health, answer_ready; /* status.c */
handler answer_metrics;                                             /* metrics.c */

const char *route_label(enum route route);

void write_error(struct text *out, const struct error *error);

/* Returns whether the call is now deferred. */
bool defer_if(struct call *call, bool slow);

bool check_reply_size(size_t bytes, struct error *error);

/* Enters the current snapshot, unless the catalog is still catching up. */
bool enter_if_ready(struct session *session, struct error *error);

/* Within a snapshot. */
const struct item *find_item(struct session *session, const struct id *id, struct error *error);
