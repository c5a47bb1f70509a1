/* An item's metadata, packed as "key\0value\0" pairs in key order. A value is compact JSON text,
 * so it comes back exactly as it was sent. In an update, the value null removes its key. */
#pragma once

#include "base/json.h"

struct metadata {
    const char *bytes;
    size_t length;
};

/* Packs a JSON object into `out`, which the result points into. Of repeated keys, the last counts.
 * Nulls are kept only for a `patch`. */
bool metadata_from_json(struct metadata *metadata, const cJSON *object, bool patch,
                        struct text *out, struct error *error);

/* Replaces the contents of `out` by `base` with the patch applied. */
bool metadata_merge(struct text *out, struct metadata base, struct metadata patch,
                    struct error *error);

bool metadata_check_size(struct metadata metadata, struct error *error);

/* Whether bytes from elsewhere are whole pairs in key order. */
bool metadata_is_packed(struct metadata metadata);

/* Whether `later` sets or removes every key that `earlier` does. */
bool metadata_overwrites(struct metadata later, struct metadata earlier);

void metadata_write_json(struct text *out, struct metadata metadata);
