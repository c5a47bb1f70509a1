/* The JSON of a search, a batch, a count or a list. Private to http/. */
#pragma once

#include "http/api/api.h"

struct request {
    const cJSON *node;
    /* Its k includes the offset. It has no exclusions yet, and no vector if it is by id. */
    struct query query;
    uint32_t offset, limit;
    const cJSON *id, *explain;                  /* valid ids, or NULL */
    const cJSON *ids, *liked, *exclude, *after; /* valid arrays, or NULL */
    const char *cursor;
    int64_t timeout; /* for `after` */
    bool include_metadata, allow_partial, lookup;

    /* What the query points to. */
    struct filter *filter;
    struct metadata context;
    struct text context_bytes, full_groups;
};

/* A body, which is parsed once however often its call is put off. */
struct requests {
    struct json json;
    ARRAY(struct request) list; /* one, except in a batch */
    ARRAY(float) vectors;
};

/* Sets the call's requests, unless it has them. A mistake in a batch's last query is thus reported
 * before any time goes into the first. */
bool requests_parse(struct session *session, struct call *call, struct error *error);

/* Takes them off a call that is answered, and keeps their memory for the next if it is small. */
void requests_recycle(struct session *session, struct call *call);

/* Accepts NULL. */
void requests_destroy(struct requests *requests);

/* Of a node that has been checked. */
struct id id_of_node(const cJSON *node);
