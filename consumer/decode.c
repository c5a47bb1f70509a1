#include "consumer/decode.h"

#include <strings.h>

#include "base/clock.h"
#include "base/number.h"
#include "base/timestamp.h"

enum field { OP, ID, VECTOR, STARTS_AT, EXPIRES_AT, VERSION, METADATA, FIELDS };

static const char *const field_names[FIELDS] = {"op",         "id",      "vector",  "starts_at",
                                                "expires_at", "version", "metadata"};

static bool given(const cJSON *node)
{
    return node && !cJSON_IsNull(node);
}

static bool decode_op(const cJSON *node, enum op *op, struct error *error)
{
    if (!given(node))
        return true;
    if (!cJSON_IsString(node))
        return FAIL(error, ERROR_INVALID_OP, "op must be a string, not %s", json_kind(node));
    for (*op = 0; *op < OPS; ++*op)
        if (strcasecmp(node->valuestring, op_names[*op]) == 0)
            return true;
    return FAIL(error, ERROR_INVALID_OP, "op \"%.64s\" is not activate, update or expire",
                node->valuestring);
}

static bool decode_id(const cJSON *node, struct record record, struct id *id, struct error *error)
{
    if (given(node))
        return id_from_json(id, node, error);
    if (!record.key)
        return FAIL(error, ERROR_INVALID_ID,
                    record.value ? "the event has no id, and its record no key"
                                 : "the tombstone has no key");
    if (id_from_bytes(id, record.key, record.key_length, error))
        return true;
    error_prefix(error, "the record's key");
    return false;
}

static bool decode_version(const cJSON *node, struct event *event, struct error *error)
{
    const char *text;
    size_t length;
    event->has_version = given(node);
    return !event->has_version ||
           (json_scalar(node, &text, &length) && number_integer(text, length, &event->version)) ||
           FAIL(error, ERROR_INVALID_VERSION, "version must be a signed 64-bit integer");
}

static bool decode_time(const cJSON *node, int64_t *time, bool *present, struct error *error)
{
    const char *text;
    size_t length;
    *present = node != NULL;
    if (!given(node))
        return true;
    if (!json_scalar(node, &text, &length))
        return FAIL(error, ERROR_INVALID_TIME, "%s must be a string or a number, not %s",
                    node->string, json_kind(node));
    if (timestamp_parse(text, length, time, error))
        return true;
    error_prefix(error, "%s", node->string);
    return false;
}

static bool decode_item(struct decoder *decoder, const cJSON *const fields[FIELDS],
                        struct event *event, struct error *error)
{
    if (given(fields[VECTOR])) {
        if (!vector_from_json(decoder->vector, decoder->shape, &decoder->json, fields[VECTOR],
                              error))
            return false;
        event->vector = decoder->vector;
    } else if (event->op == OP_ACTIVATE) {
        return FAIL(error, ERROR_INVALID_VECTOR, "an activation needs a vector");
    }
    return decode_time(fields[STARTS_AT], &event->starts_at, &event->has_starts_at, error) &&
           decode_time(fields[EXPIRES_AT], &event->expires_at, &event->has_expires_at, error) &&
           (!given(fields[METADATA]) ||
            metadata_from_json(&event->metadata, fields[METADATA], event->op == OP_UPDATE,
                               &decoder->metadata, error));
}

bool decode_event(struct decoder *decoder, struct record record, struct event *event,
                  struct error *error)
{
    *event = (struct event){.op = record.value ? OP_ACTIVATE : OP_EXPIRE,
                            .starts_at = TIME_ALWAYS,
                            .expires_at = TIME_NEVER};
    if (!record.value)
        return decode_id(NULL, record, &event->id, error);
    if (record.value_length > MAX_EVENT_BYTES)
        return FAIL(error, ERROR_TOO_LARGE, "the event has %zu bytes; the limit is %d MiB",
                    record.value_length, MAX_EVENT_BYTES >> 20);
    if (!json_parse(&decoder->json, record.value, record.value_length, error))
        return false;
    const cJSON *root = decoder->json.root, *fields[FIELDS] = {0};
    if (!cJSON_IsObject(root))
        return FAIL(error, ERROR_INVALID_JSON, "an event must be a JSON object, not %s",
                    json_kind(root));
    for (const cJSON *node = root->child; node; node = node->next)
        for (enum field field = 0; field < FIELDS; field++)
            if (strcmp(node->string, field_names[field]) == 0)
                fields[field] = node;

    /* An expiry is never refused over fields that it does not need. */
    return decode_op(fields[OP], &event->op, error) &&
           decode_id(fields[ID], record, &event->id, error) &&
           decode_version(fields[VERSION], event, error) &&
           (event->op == OP_EXPIRE || decode_item(decoder, fields, event, error));
}

void decoder_release(struct decoder *decoder)
{
    json_free(&decoder->json);
    text_free(&decoder->metadata);
}
