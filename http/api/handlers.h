/* The handlers. Private to http/. */
#pragma once

#include "http/api/api.h"

#define ITEM_PATH "/v1/items/"

/* Longer JSON takes a millisecond or more to parse. */
enum { EVENT_LOOP_BODY_BYTES = 128 << 10 };

handler answer_search, answer_batch;                                 /* search.c */
handler answer_item;                                                 /* items.c */
handler answer_status, answer_rejects, answer_health, answer_ready;  /* status.c */
handler answer_metrics;                                              /* metrics.c */
handler answer_console, answer_style, answer_script, answer_openapi; /* assets.c */

enum route route_of(const char *path);
const char *route_label(enum route route);

/* Fails unless the route exists and takes the call's method. */
bool check_route(struct call *call, enum route route, struct error *error);

void count_reply(struct api *api, const struct call *call);

void write_error(struct text *out, const struct error *error);

/* Opens an element of a list, and leaves its object open. */
void write_position(struct text *out, bool first, const char *topic, int32_t partition,
                    int64_t offset);

/* Returns whether the call is now offloaded. */
bool offload_if(struct call *call, bool slow);

bool check_reply_size(size_t bytes, struct error *error);
bool check_not_draining(const struct api *api, struct error *error);

/* Enters the current snapshot, unless the catalog is still catching up. */
bool enter_if_ready(struct session *session, struct error *error);

bool id_from_path(struct id *id, const char *path, struct error *error);

/* "I/N DIM METRIC" */
enum { IDENTITY_SIZE = 48 };
void format_identity(struct shard shard, struct vector_shape shape, char out[IDENTITY_SIZE]);

/* Within a snapshot. */
const struct item *find_item(struct session *session, const struct id *id, struct error *error);
