#include "events/binary/names.h"

#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int compare(const void *a, const void *b)
{
    return strcmp(((const struct name *)a)->text, ((const struct name *)b)->text);
}

static size_t join(char full[MAX_NAME_BYTES + 1], const char *scope, size_t scope_length,
                   const char *name)
{
    return (size_t)snprintf(full, MAX_NAME_BYTES + 1, "%.*s%s%s", (int)scope_length, scope,
                            scope_length ? "." : "", name);
}

struct name *names_add(struct names *names, const char *scope, size_t scope_length,
                       const char *name, struct error *error)
{
    char full[MAX_NAME_BYTES + 1];
    size_t length = join(full, scope, scope_length, name);
    if (length > MAX_NAME_BYTES) {
        error_set(error, ERROR_INVALID_SCHEMA, "a name is over the limit of %d bytes",
                  MAX_NAME_BYTES);
        return NULL;
    }
    struct name *added = malloc(sizeof *added + length + 1), **found = NULL;
    if (added) {
        *added = (struct name){memcpy(added + 1, full, length + 1)};
        found = tsearch(added, &names->tree, compare);
    }
    if (!found || *found != added)
        free(added);
    if (!found)
        (void)FAIL_MEMORY(error);
    return found ? *found : NULL;
}

void *names_type(const struct names *names, const char *scope, size_t scope_length,
                 const char *name)
{
    char full[MAX_NAME_BYTES + 1];
    if (join(full, scope, scope_length, name) > MAX_NAME_BYTES)
        return NULL;
    struct name *const *found = tfind(&(struct name){full}, &names->tree, compare);
    return found ? (*found)->type : NULL;
}

void names_release(struct names *names)
{
    tdestroy(names->tree, free);
}

size_t name_scope_length(const char *name, size_t length)
{
    const char *dot = memrchr(name, '.', length);
    return dot ? (size_t)(dot - name) : 0;
}
