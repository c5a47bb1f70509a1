/* The handlers. Private to http/. */
#pragma once

#include "http/api/api.h"
#include "http/api/item_form.h"

#define ITEM_PATH "/v1/items/"
#define MODULE_PATH "/modules/"

handler answer_search;                                               /* search.c */
handler answer_count, answer_list, answer_items;                     /* browse.c */
handler answer_item;                                                 /* items.c */
handler answer_status, answer_rejects, answer_health, answer_ready;  /* status.c */
handler answer_metrics;                                              /* metrics.c */
handler answer_console, answer_style, answer_script, answer_openapi; /* assets.c */
handler answer_pictures, answer_module;                              /* assets.c */

enum route route_of(const char *path);
const char *route_label(enum route route);

/* Fails unless the route exists and takes the call's method. */
bool check_route(struct call *call, enum route route, struct error *error);

/* Gives the call its model, and in a daemon that model's index, and the session a reader. A call
 * with a body does so when it has parsed that. */
bool enter_model(struct session *session, struct call *call, struct model_choice choice,
                 struct error *error);

/* Gives the session the shape of the call's model, and a reader of its index if it has one. */
bool prepare_session(struct session *session, const struct call *call, struct error *error);

void count_reply(struct api *api, const struct call *call);

bool check_reply_size(const struct call *call, struct error *error);

void write_error(struct text *out, const struct error *error);

/* Opens an element of a list, and leaves its object open. */
void write_position(struct text *out, bool first, const char *topic, int32_t partition,
                    int64_t offset);

bool check_not_draining(const struct api *api, struct error *error);

/* Enters the current snapshot, unless the catalog is still catching up. */
bool enter_if_ready(struct session *session, struct call *call, struct error *error);

bool id_from_path(struct id *id, const char *path, struct error *error);

/* Within a snapshot. */
const struct item *find_item(struct session *session, const struct id *id, struct error *error);

/* Within a snapshot. It leaves the object open, and writes metadata whatever the form says. */
void write_item(struct session *session, const struct item_form *form, const struct item *item,
                bool with_state, struct text *out);
