/* An item's id: 1 to 256 bytes of UTF-8. An integer's id is its decimal digits. */
#pragma once

#include "base/bounds.h"
#include "base/json/parse.h"

struct id {
    size_t length;
    char bytes[MAX_ID_BYTES];
};

bool id_from_bytes(struct id *id, const char *bytes, size_t length, struct error *error);
bool id_from_json(struct id *id, const cJSON *node, struct error *error);

/* The order of results whose scores are equal. */
int id_order(const char *a, size_t a_length, const char *b, size_t b_length);
