/* The positions in the log that a query's `after` lists. Private to http/. */
#pragma once

#include "base/json/parse.h"
#include "base/string_list.h"

struct position {
    const char *topic;
    int64_t partition, offset;
};

/* Its topic is then the list's own string, which outlasts the JSON. */
bool position_read(const cJSON *node, const struct string_list *topics, struct position *position,
                   struct error *error);

/* That an `after` is well formed, and unless `topics` is NULL, names only those. */
bool after_check(const cJSON *after, const struct string_list *topics, struct error *error);
