/* Which parts of each item an answer has, and how they are written. Private to http/. */
#pragma once

#include "base/string_list.h"
#include "catalog/join/joined.h"

/* Starts zeroed. */
struct item_form {
    bool has_metadata, has_vector;
    bool names_fields; /* Of the metadata, it has only `fields`. */
    bool is_base64;
    struct string_list fields;
};

/* Each is NULL if it is absent. */
struct item_form_members {
    const cJSON *include_metadata, *fields, *include_vector, *vector_encoding;
};

bool item_form_read(struct item_form *form, struct item_form_members members, struct error *error);

/* These write a member with a comma before it, whether or not the form has that part. */
/* `room` is scratch space. */
void write_metadata(struct text *out, const struct item_form *form, struct joined_item joined,
                    struct text *room);
void write_vector(struct text *out, const struct item_form *form, const float *vector, size_t dim);

/* As a JSON string. */
void write_base64(struct text *out, const void *bytes, size_t size);

/* Writes null for a field that is absent, and a list for a path that leads to several values. */
void write_field_value(struct text *out, struct metadata metadata, const char *path);
