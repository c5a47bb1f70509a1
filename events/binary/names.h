/* The names in a schema, each kept once, and the types that some of them stand for. Private to
 * events/. */
#pragma once

#include <stddef.h>

#include "base/error.h"

enum { MAX_NAME_BYTES = 500 };

struct name {
    const char *text;
    void *type; /* or NULL */
};

/* Starts zeroed. */
struct names {
    void *tree;
};

/* SCOPE.NAME, where the scope is the first `scope_length` bytes, or NAME alone if that is 0. The
 * first adds it if it is new, and the second then returns NULL. */
struct name *names_add(struct names *names, const char *scope, size_t scope_length,
                       const char *name, struct error *error);
void *names_type(const struct names *names, const char *scope, size_t scope_length,
                 const char *name);

void names_release(struct names *names);

/* The length of the part before the last dot in so many bytes, or 0. */
size_t name_scope_length(const char *name, size_t length);
