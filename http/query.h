/* The JSON of one query. Private to this folder. */
#pragma once

#include "http/api.h"

struct request {
    struct query query; /* its vector is NULL in a query by id */
    struct id id;
    bool include_metadata;
};

/* `node` is part of the session's JSON. The vector is put in the session. */
bool request_from_json(struct request *request, struct session *session, const cJSON *node,
                       struct error *error);

/* Sorts an object's members into `found` by the `names`, and refuses any other or repeated member.
 * One whose value is null counts as absent. */
bool take_fields(const cJSON *object, const char *const *names, size_t count, const cJSON **found,
                 struct error *error);
