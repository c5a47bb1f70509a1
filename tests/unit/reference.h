/* What a log means, worked out the slow and obvious way: keep every event, sort, and replay. */
#pragma once

#include "catalog/event.h"

enum { MODEL_DIM = 5, MODEL_KEYS = 3, KEY_UNTOUCHED = -2, KEY_NULL = -1 };

struct logged {
    enum op op;
    uint32_t id, partition;
    int64_t timestamp, version;
    bool is_row; /* an update from Debezium, in which KEY_UNTOUCHED is a placeholder */
    bool has_version, has_vector, has_starts_at, has_expires_at;
    float vector[MODEL_DIM];
    int64_t starts_at, expires_at;
    int keys[MODEL_KEYS]; /* the metadata */
};

/* The item of one id, given the first `count` events in their order of arrival. Returns false if it
 * has none. The log must not put the ordering rules in a circle. */
bool reference_item(const struct logged *log, size_t count, uint32_t id, struct logged *item);
