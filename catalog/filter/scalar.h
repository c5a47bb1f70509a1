/* The strings, numbers and booleans in a metadata value, which filters and groups go by. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum scalar_kind { SCALAR_BOOLEAN, SCALAR_NUMBER, SCALAR_STRING };

struct scalar {
    long double number; /* wide enough for any 64-bit integer; 0 or 1 for a boolean */
    const char *text;   /* its JSON, with a string escaped as json_write_bytes() does it */
    uint32_t length;
    enum scalar_kind kind;
};

/* Takes the next scalar from a value's compact JSON, which ends with a NUL: the value itself, or
 * each element of a list. Objects, nulls and lists within lists have none. */
bool scalar_next(const char *value, const char **cursor, struct scalar *scalar);

#define FOR_EACH_SCALAR(scalar, value) \
    for (const char *cursor_ = NULL; scalar_next(value, &cursor_, &(scalar));)

/* By kind, and then by value; strings by code point. It suits qsort() and bsearch(). */
int scalar_compare(const void *left, const void *right);

/* Equal scalars hash alike. */
uint64_t scalar_hash(const struct scalar *scalar, uint64_t seed);
