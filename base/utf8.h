/* Unicode text as it arrives from outside. */
#pragma once

#include <stddef.h>

#include "base/error.h"
#include "base/text.h"

/* The length of the well-formed character at `at`, or 0. */
size_t utf8_character(const char *at, const char *end);

bool utf8_valid(const char *bytes, size_t length);

/* "UTF-16LE" or "UTF-16BE" if the text begins as that; otherwise NULL. */
const char *utf16_kind(const char *bytes, size_t length);

/* Replaces the contents of `out`. */
bool utf8_from_encoding(const char *kind, const char *bytes, size_t length, struct text *out,
                        struct error *error);

/* Points `*bytes` and `*length` at the same text as UTF-8 without a byte-order mark. UTF-16, which
 * Windows tools write, is converted into `spare`. */
bool utf8_from_any(const char **bytes, size_t *length, struct text *spare, struct error *error);
