/* An item's metadata, packed as "key\0value\0" pairs in key order. A value is compact JSON text,
 * so it comes back exactly as it was sent. In an update, the value null removes its key. */
#pragma once

#include "base/json/parse.h"

struct metadata {
    const char *bytes;
    size_t length;
};

struct pair {
    const char *key, *value;
    size_t length; /* of both, with their NULs */
};

/* Takes the first pair off the front. Its key is NULL if there was none. */
struct pair metadata_take(struct metadata *rest);

/* By key, with a NULL one last; they are not both NULL. */
static inline int pair_order(struct pair a, struct pair b)
{
    return !a.key ? 1 : !b.key ? -1 : strcmp(a.key, b.key);
}

/* The key's value, or NULL. */
const char *metadata_find(struct metadata metadata, const char *key);

struct member {
    const char *key;
    const cJSON *value;
    size_t place; /* for metadata_pack() */
};

typedef ARRAY(struct member) member_list;

/* Packs the members into `out`, which the result points into, and reorders them. Of repeated keys,
 * the last counts. Nulls are kept only for a `patch`. */
bool metadata_pack(struct metadata *metadata, struct member *members, size_t count, bool patch,
                   struct text *out, struct error *error);

/* The same, for all the members of one object. */
bool metadata_from_object(struct metadata *metadata, const cJSON *object, struct text *out,
                          struct error *error);

/* Replaces the contents of `out` by `base` with the patch applied. */
bool metadata_merge(struct text *out, struct metadata base, struct metadata patch,
                    struct error *error);

bool metadata_check_size(struct metadata metadata, struct error *error);

/* Whether bytes from elsewhere are whole pairs in key order. */
bool metadata_is_packed(struct metadata metadata);

/* Whether `later` sets or removes every key that `earlier` does. */
bool metadata_overwrites(struct metadata later, struct metadata earlier);

void metadata_write_json(struct text *out, struct metadata metadata);
