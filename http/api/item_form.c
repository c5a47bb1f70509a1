#include "http/api/item_form.h"

#include "base/base64.h"
#include "base/bounds.h"
#include "base/json/write.h"
#include "catalog/filter/path.h"
#include "catalog/filter/projection.h"
#include "http/api/fields.h"

enum { MAX_PATH_BYTES = 1024 };

static bool read_fields(struct item_form *form, const cJSON *node, struct error *error)
{
    if (!cJSON_IsArray(node))
        return FAIL(error, ERROR_INVALID_REQUEST,
                    "fields must be an array of paths, like [\"brand\",\"offer.price\"]");
    for (const cJSON *path = node->child; path; path = path->next) {
        if (form->fields.count == MAX_FIELDS)
            return FAIL(error, ERROR_INVALID_REQUEST, "fields is over the limit of %d paths",
                        MAX_FIELDS);
        if (!cJSON_IsString(path) || strlen(path->valuestring) > MAX_PATH_BYTES)
            return FAIL(error, ERROR_INVALID_REQUEST,
                        "fields[%zu] must be a string of up to %d bytes", form->fields.count,
                        MAX_PATH_BYTES);
        if (!string_list_add(&form->fields, path->valuestring, strlen(path->valuestring), error))
            return false;
    }
    form->has_metadata = true;
    form->names_fields = true;
    return true;
}

bool item_form_read(struct item_form *form, struct item_form_members members, struct error *error)
{
    if (!take_switch(members.include_metadata, &form->has_metadata, error) ||
        !take_switch(members.include_vector, &form->has_vector, error))
        return false;
    form->is_base64 = json_is_word(members.vector_encoding, "base64");
    if (members.vector_encoding && !form->is_base64 &&
        !json_is_word(members.vector_encoding, "array"))
        return FAIL(error, ERROR_INVALID_REQUEST,
                    "vector_encoding must be \"array\" or \"base64\"");
    return !members.fields || read_fields(form, members.fields, error);
}

void write_metadata(struct text *out, const struct item_form *form, struct joined_item joined,
                    struct text *room)
{
    struct metadata metadata = joined_metadata(joined, room);
    out->failed |= room->failed;
    text_add(out, ",\"metadata\":");
    if (form->names_fields)
        projection_write(out, metadata, &form->fields);
    else
        metadata_write_json(out, metadata);
}

struct value_list {
    struct text *out;
    bool has_any;
};

static bool write_element(const void *context, const char *value)
{
    struct value_list *list = (struct value_list *)context;
    text_add(list->out, list->has_any ? "," : "[");
    text_append(list->out, value, (size_t)(value_end(value) - value));
    list->has_any = true;
    return false;
}

void write_field_value(struct text *out, struct metadata metadata, const char *path)
{
    const char *only = path_only_value(metadata, path);
    if (only) {
        text_append(out, only, (size_t)(value_end(only) - only));
        return;
    }
    struct value_list list = {out};
    path_any(metadata, path, write_element, &list);
    text_add(out, list.has_any ? "]" : "null");
}

void write_base64(struct text *out, const void *bytes, size_t size)
{
    text_add(out, "\"");
    base64_encode(out, bytes, size);
    text_add(out, "\"");
}

void write_vector(struct text *out, const struct item_form *form, const float *vector, size_t dim)
{
    text_add(out, ",\"vector\":");
    if (form->is_base64)
        write_base64(out, vector, dim * sizeof *vector);
    else
        json_write_floats(out, vector, dim);
}
