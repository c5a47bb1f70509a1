#include "events/decode.h"

#include "base/clock.h"
#include "base/json/number.h"
#include "base/timestamp.h"

/* Python writes a missing number as NaN. */
static bool has_value(const cJSON *node)
{
    const struct json_numeric *number = json_numeric(node);
    return node && !cJSON_IsNull(node) && !(number && number->text[0] == 'N');
}

/* `of_row` if an object without the id can only be a table's key. */
static bool id_from_key(struct decoder *decoder, const char *bytes, size_t length, bool of_row,
                        struct id *id, struct error *error)
{
    const cJSON *key;
    bool wrapped;
    if (!envelope_open_key(&decoder->key, bytes, length, &key, &wrapped, error))
        return false;
    if (!cJSON_IsObject(key))
        return (key && id_from_json(id, key, error)) ||
               (!wrapped && id_from_bytes(id, bytes, length, error));
    const char *path = mapping_path(&decoder->mapping, PART_ID), *dot = strrchr(path, '.');
    const cJSON *node = json_path(key, path);
    if (node || (dot && (node = json_member(key, dot + 1))))
        return id_from_json(id, node, error);
    if (!of_row && !wrapped && mapping_is_default(&decoder->mapping, PART_ID))
        return id_from_bytes(id, bytes, length, error);
    return FAIL(error, ERROR_INVALID_ID,
                "it has no \"%.64s\"; events.id names the field with the id", path);
}

bool decode_key(struct decoder *decoder, const char *bytes, size_t length, struct id *id,
                struct error *error)
{
    return id_from_key(decoder, bytes, length, false, id, error);
}

static bool decode_id(struct decoder *decoder, const struct contents *contents,
                      struct record record, struct id *id, struct error *error)
{
    const cJSON *node = mapping_find(&decoder->mapping, contents, PART_ID);
    if (has_value(node))
        return id_from_json(id, node, error);
    if (!record.key && !contents->body)
        return FAIL(error, ERROR_INVALID_ID, "the tombstone has no key");
    if (!record.key)
        return FAIL(error, ERROR_INVALID_ID, "the event has no %.64s, and its record no key",
                    mapping_path(&decoder->mapping, PART_ID));
    if (id_from_key(decoder, record.key, record.key_length, contents->is_row, id, error))
        return true;
    error_prefix(error, "the record's key");
    return false;
}

static bool decode_version(const cJSON *node, struct event *event, struct error *error)
{
    const char *text;
    size_t length;
    event->has_version = has_value(node);
    return !event->has_version ||
           (json_scalar(node, &text, &length) && number_integer(text, length, &event->version)) ||
           FAIL(error, ERROR_INVALID_VERSION, "%s must be a signed 64-bit integer", node->string);
}

static bool decode_time(const cJSON *node, int64_t *time, bool *present, struct error *error)
{
    const char *text;
    size_t length;
    *present = node != NULL;
    if (!has_value(node))
        return true;
    if (!json_scalar(node, &text, &length))
        return FAIL(error, ERROR_INVALID_TIME, "%s must be a string or a number, not %s",
                    node->string, json_kind(node));
    if (timestamp_parse(text, length, time, error))
        return true;
    error_prefix(error, "%s", node->string);
    return false;
}

static bool decode_vector(struct decoder *decoder, const struct contents *contents,
                          struct event *event, struct error *error)
{
    const cJSON *node = mapping_find(&decoder->mapping, contents, PART_VECTOR);
    if (json_given(node) ? envelope_is_placeholder(node) : contents->updated) {
        event->op = OP_UPDATE;
        return true;
    }
    if (!json_given(node))
        return event->op == OP_UPDATE ||
               FAIL(error, ERROR_INVALID_VECTOR, "an activation needs a vector, in \"%.64s\"",
                    mapping_path(&decoder->mapping, PART_VECTOR));
    struct vector_shape shape = decoder->shape;
    if (!shape.dim && (shape.dim = vector_length(node)) > MAX_DIM)
        return FAIL(error, ERROR_WRONG_DIMENSION, "vector has %zu values; the limit is %d",
                    shape.dim, MAX_DIM);
    if (!shape.dim)
        shape.dim = 1; /* it is no vector, and reading it will say why */
    const cJSON *in_body = json_path(contents->body, mapping_path(&decoder->mapping, PART_VECTOR));
    const struct json *json = node == in_body ? contents->json : contents->envelope_json;
    event->vector = decoder->vector;
    if (!vector_from_json(decoder->vector, shape, json, node, error))
        return false;
    decoder->shape = shape;
    return true;
}

static bool decode_metadata(struct decoder *decoder, const struct contents *contents,
                            struct event *event, struct error *error)
{
    const cJSON *object = mapping_find(&decoder->mapping, contents, PART_METADATA);
    const char *text = cJSON_GetStringValue(object);
    bool partial = object && envelope_is_placeholder(object);
    if (partial) {
        object = NULL;
    } else if (object && text && *text == '{') { /* as a jsonb column comes */
        if (!json_parse(&decoder->quoted, text, strlen(text), error)) {
            error_prefix(error, "%s", object->string);
            return false;
        }
        object = decoder->quoted.root;
    } else if (has_value(object) && !cJSON_IsObject(object)) {
        return FAIL(error, ERROR_INVALID_METADATA, "%s must be an object, not %s", object->string,
                    json_kind(object));
    }
    member_list *members = &decoder->members;
    array_clear(members);
    partial |= !mapping_add_columns(&decoder->mapping, contents, members);
    /* A row is all of the metadata, unless a column was withheld as unchanged. */
    event->replaces_metadata = event->op == OP_UPDATE && contents->is_row && !partial;
    event->may_activate = partial && event->op == OP_ACTIVATE;
    if (event->may_activate)
        event->op = OP_UPDATE;
    for (const cJSON *node = object ? object->child : NULL; node; node = node->next)
        array_push(members, (struct member){node->string, node});
    if (members->failed)
        return FAIL_MEMORY(error);
    return metadata_pack(&event->metadata, members->items, members->count,
                         event->op == OP_UPDATE && !event->replaces_metadata, &decoder->metadata,
                         error);
}

static bool decode_item(struct decoder *decoder, const struct contents *contents,
                        struct event *event, struct error *error)
{
    const struct mapping *mapping = &decoder->mapping;
    return decode_vector(decoder, contents, event, error) &&
           decode_time(mapping_find(mapping, contents, PART_STARTS_AT), &event->starts_at,
                       &event->has_starts_at, error) &&
           decode_time(mapping_find(mapping, contents, PART_EXPIRES_AT), &event->expires_at,
                       &event->has_expires_at, error) &&
           decode_metadata(decoder, contents, event, error);
}

static bool open_record(struct decoder *decoder, struct record *record, struct contents *contents,
                        struct error *error)
{
    *contents = (struct contents){.deleted = true};
    if (!record->value)
        return true;
    if (record->value_length > MAX_EVENT_BYTES)
        return FAIL(error, ERROR_TOO_LARGE, "the event has %zu bytes; the limit is %d MiB",
                    record->value_length, MAX_EVENT_BYTES >> 20);
    if (envelope_open_value(&decoder->value, record->value, record->value_length, contents, error))
        return true;
    if (!record->is_expiry || error->code == ERROR_OUT_OF_MEMORY)
        return false;
    /* It is an expiry all the same: of its key, or if it has none, of the id that is its value. */
    *contents = (struct contents){.deleted = true};
    if (record->key)
        return true;
    record->key = record->value;
    record->key_length = record->value_length;
    return record->key_length && *record->key != '{' && *record->key != '[';
}

bool decode_id_only(struct decoder *decoder, struct record record, struct id *id,
                    struct error *error)
{
    struct contents contents;
    decoder->value.outer.skims = decoder->value.inner.skims = true;
    bool ok = open_record(decoder, &record, &contents, error) &&
              decode_id(decoder, &contents, record, id, error);
    decoder->value.outer.skims = decoder->value.inner.skims = false;
    return ok;
}

bool decode_event(struct decoder *decoder, struct record record, struct event *event,
                  struct error *error)
{
    const struct mapping *mapping = &decoder->mapping;
    struct contents contents;
    *event = (struct event){.starts_at = TIME_ALWAYS, .expires_at = TIME_NEVER};
    if (!open_record(decoder, &record, &contents, error))
        return false;
    if (contents.deleted || record.is_expiry)
        event->op = OP_EXPIRE;
    else if (!mapping_read_op(mapping, mapping_find(mapping, &contents, PART_OP), &event->op,
                              error))
        return false;
    if (!decode_id(decoder, &contents, record, &event->id, error))
        return false;
    /* Of a deleted row, a database may give only the key, and zeros for the rest. */
    if (contents.deleted)
        contents.body = NULL;
    /* An expiry is never refused over fields that it does not need. */
    return decode_version(mapping_find(mapping, &contents, PART_VERSION), event, error) &&
           (event->op == OP_EXPIRE || decode_item(decoder, &contents, event, error));
}

void decoder_release(struct decoder *decoder)
{
    envelope_parser_release(&decoder->value);
    envelope_parser_release(&decoder->key);
    json_free(&decoder->quoted);
    array_free(&decoder->members);
    text_free(&decoder->metadata);
}
