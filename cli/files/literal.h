/* Numbers, lists and objects as Python, NumPy and PostgreSQL print them, turned into JSON. Each
 * function appends to `out`, or returns false and leaves it as it was. */
#pragma once

#include "base/text.h"

/* Some bytes of a file. */
struct cell {
    const char *at, *end;
};

/* The decimal mark, and that between thousands or else 0. */
struct number_style {
    char point, group;
};

/* One that begins with a needless zero is taken for a code, and no number. `out` may be NULL. */
bool literal_number(struct cell cell, struct number_style style, struct text *out);

/* Such as [ 1. -0.5], ['a', 'b'], {'on': True}, array([1, 2], dtype=int8) or {a,"b c"}. */
bool literal_collection(struct cell cell, struct text *out);

/* Whether it begins and ends as one of those does. */
bool literal_may_be_collection(struct cell cell);

/* In any case. The words end with NULL. */
bool cell_is_one_of(struct cell cell, const char *const *words);
struct cell cell_trimmed(struct cell cell);
