/* Finds the known name nearest to a misspelt one. Start from `{.given = NAME}`. */
#pragma once

#include <stddef.h>

struct spelling {
    const char *given;
    const char *nearest; /* NULL until a name has been considered */
    size_t distance;     /* in edits; case does not count, and . _ - are alike */
};

/* `known` has under 64 bytes. */
void spelling_consider(struct spelling *spelling, const char *known);
