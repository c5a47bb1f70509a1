/* The handlers. Private to http/. */
#pragma once

#include "catalog/query/browse.h"
#include "http/api/api.h"

#define ITEM_PATH "/v1/items/"

/* Longer JSON takes a millisecond or more to parse. */
enum { EVENT_LOOP_BODY_BYTES = 128 << 10, SLOW_BODY_BYTES = 1 << 20 };

handler answer_search, answer_batch;                                 /* search.c */
handler answer_count, answer_list;                                   /* browse.c */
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

/* Before several milliseconds of work without a check. Returns false if the call must give up. */
bool announce_if_slow(struct call *call, bool slow);

/* For work that the reader has given up: it is either offloaded or refused. */
bool give_up(struct call *call, struct error *error);

bool check_reply_size(const struct call *call, struct error *error);
bool check_not_draining(const struct api *api, struct error *error);

/* Enters the current snapshot, unless the catalog is still catching up. */
bool enter_if_ready(struct session *session, struct call *call, struct error *error);

bool id_from_path(struct id *id, const char *path, struct error *error);

/* "I/N DIM METRIC" */
enum { IDENTITY_SIZE = 48 };
void format_identity(struct shard shard, struct vector_shape shape, char out[IDENTITY_SIZE]);

/* Within a snapshot. */
const struct item *find_item(struct session *session, const struct id *id, struct error *error);

/* Why an id has no item, in words that follow its name. */
enum { ABSENCE_SIZE = 100 };
void describe_absence(struct expiry expiry, char out[ABSENCE_SIZE]);

/* Members that each begin with a comma. */
void write_metadata_and_times(struct text *out, const struct item *item);
void write_cursor(struct text *out, const struct listed *last); /* NULL at the end */

/* The last member of an answer, and its closing brace. */
void write_snapshot(struct text *out, uint64_t snapshot);
