/* The JSON of one query, and of a batch. Private to http/. */
#pragma once

#include "http/api/api.h"

struct request {
    struct query query; /* it has no vector in a query by id, and no exclusions yet */
    struct id id;
    const cJSON *exclude, *after; /* valid arrays, or NULL */
    int64_t timeout;              /* for `after` */
    bool include_metadata, allow_partial, lookup;
};

/* Parses the body into the session's JSON. */
bool parse_body(struct session *session, const struct call *call, struct error *error);

/* `node` is part of the session's JSON. The vector and the filter are put in the session. */
bool request_from_json(struct request *request, struct session *session, const cJSON *node,
                       struct error *error);

/* The first of the body's queries, which are all valid; NULL in an empty batch. */
bool batch_from_json(const cJSON **first, struct session *session, struct error *error);
