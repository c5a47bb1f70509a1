/* The input is a schema, a zero and a record. Whatever decodes must have metadata that is JSON. */
#pragma once

#include "events/decode.h"
#include "tests/fuzz/fuzz.h"

static inline void decode_by(const struct schema *schema, const char *bytes, size_t length)
{
    static struct decoder decoder = {.shape.dim = 2};
    static struct json json = {.max_nesting = 3 * MAX_NESTING};
    struct schema_source source = {.value = schema, .key = schema};
    struct record record = {bytes, bytes, length, length, .schemas = &source};
    struct error error = {0};
    struct event event;
    if (!decode_event(&decoder, record, &event, &error)) {
        insist(error.code < ERROR_REJECT_CODES);
        return;
    }
    struct text text = {0};
    metadata_write_json(&text, event.metadata);
    insist(metadata_is_packed(event.metadata) &&
           json_parse(&json, text.bytes, text.length, &error));
    text_free(&text);
}

static inline void try_schema(enum schema_format format, const char *text, const char *record,
                              size_t length)
{
    struct error error = {0};
    struct schema *schema = schema_create(format, &error);
    insist(schema);
    if (schema_add(schema, text, &error) && schema_finish(schema, &error))
        decode_by(schema, record, length);
    else
        insist(error.code == ERROR_INVALID_SCHEMA);
    schema_destroy(schema);
}
