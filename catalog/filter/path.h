/* Finds a field by its path. "brand.name" is the top-level key of that very name if there is one.
 * Otherwise it is each `name` within `brand`, which may be an object or a list of objects. A null
 * is as if it were absent. */
#pragma once

#include "catalog/filter/scalar.h"
#include "catalog/metadata.h"

typedef bool value_test(const void *context, const char *value);

/* Whether any of the field's values passes. It stops at the first that does. */
bool path_any(struct metadata metadata, const char *path, value_test *test, const void *context);

/* The same, with an object within the metadata in place of all of it. So a name without a dot
 * leads to one value at most: that of the last member so named. */
bool path_any_in_object(const char *object, const char *path, value_test *test,
                        const void *context);

/* NULL if the field has none, or several. */
const char *path_only_value(struct metadata metadata, const char *path);

/* Replaces the list by the scalars in all of the field's values. */
void path_scalars(struct metadata metadata, const char *path, scalar_list *scalars);

/* What follows a member's name, or NULL if the path does not begin with that. */
const char *path_after_name(const char *path, struct escaped name);

/* A path's hash is that of its bytes, however they divide into names. */
uint64_t path_hash(const char *path);

/* A value that some path leads to. */
struct field {
    uint64_t hash;
    const char *value;
    const struct field *parent; /* NULL at the top level */
    struct escaped name;        /* which at the top level has no escapes */
    bool in_list;               /* the path may lead to other values too */
    bool is_hidden;             /* a top-level key has its path, so only an $elemMatch reaches it */
    bool stays;                 /* in a change, the path has a value both before and after */
};

/* Writes the field's path if it fits. Returns its length, which may be more than fits. */
size_t path_write(const struct field *field, char *path, size_t size);

typedef void field_visitor(void *context, const struct field *field);

/* Visits every field, and marks those that a top-level key hides. Fails only for lack of memory,
 * and has then visited none. */
bool path_visit_all(struct metadata metadata, field_visitor *visit, void *context);

/* Visits the fields that a change touches: as they were with the first context, and then as they
 * are with the second. It may visit some that are the same. It marks none as hidden. */
void path_visit_changes(struct metadata before, struct metadata after, field_visitor *visit,
                        void *context_before, void *context_after);

/* Only then can one path lead into two pairs. */
bool path_has_dotted_key(struct metadata metadata);
