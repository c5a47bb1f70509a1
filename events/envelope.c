#include "events/envelope.h"

#include "base/base64.h"
#include "events/connect_schema.h"

enum { FRAME_BYTES = 5 };

/* A zero and a big-endian schema id. UTF-16 can begin with a zero too, but no id is that large. */
bool envelope_is_framed(const char *bytes, size_t length)
{
    return length >= FRAME_BYTES && !bytes[0] && !bytes[1];
}

static bool looks_binary(const char *bytes, size_t length)
{
    for (size_t i = 0; i < length && i < 32; i++)
        if (bytes[i] && (unsigned char)bytes[i] < ' ' && !strchr("\t\n\r", bytes[i]))
            return true;
    return false;
}

static bool parse_framed(struct json *json, const char *bytes, size_t length, struct error *error)
{
    size_t frame = envelope_is_framed(bytes, length) ? FRAME_BYTES : 0;
    if (json_parse(json, bytes + frame, length - frame, error))
        return true;
    bool binary = frame ? length == frame || bytes[frame] != '{' : looks_binary(bytes, length);
    if (error->code == ERROR_INVALID_JSON && binary)
        error_set(error, ERROR_INVALID_JSON,
                  "it is binary, as Avro and Protobuf are; have the producer or its converter "
                  "write JSON");
    return false;
}

bool envelope_parse(struct envelope_parser *parser, const char *bytes, size_t length,
                    struct payload *payload, struct error *error)
{
    typed_values_clear(&parser->typed);
    if (!parse_framed(&parser->outer, bytes, length, error))
        return false;
    const cJSON *root = parser->outer.root;
    const cJSON *inside = json_member(root, "payload"), *schema = json_member(root, "schema");
    /* Connect's envelope has these two members and no others. */
    if (!inside || !schema || root->child->next->next) {
        *payload = (struct payload){root, NULL, envelope_is_framed(bytes, length)};
        return true;
    }
    *payload = (struct payload){inside, schema, true};
    return connect_schema_find_types(schema, inside, &parser->typed, error);
}

/* Makes a member the body, and parses it if it is a string. */
static bool enter(struct envelope_parser *parser, const cJSON *node, bool base64,
                  struct contents *contents, struct error *error)
{
    contents->body = node;
    if (!cJSON_IsString(node) || contents->is_inner)
        return true;
    const char *text = node->valuestring;
    size_t length = strlen(text);
    if (base64) {
        text_clear(&parser->decoded);
        char *room = text_room(&parser->decoded, length);
        if (!room)
            return FAIL_MEMORY(error);
        if (!base64_decode(text, room, length, &length))
            return FAIL(error, ERROR_INVALID_JSON, "%s is not base64", node->string);
        text = room;
    }
    if (!parse_framed(&parser->inner, text, length, error)) {
        error_prefix(error, "%s", node->string);
        return false;
    }
    contents->is_inner = true;
    contents->body = parser->inner.root;
    return true;
}

static bool open_cloud_event(struct envelope_parser *parser, struct contents *contents,
                             struct error *error)
{
    const cJSON *event = contents->body;
    if (!json_member(event, "specversion") || json_member(event, "vector") ||
        json_member(event, "op"))
        return true;
    const cJSON *data = json_member(event, "data"), *encoded = json_member(event, "data_base64");
    contents->envelope = event;
    contents->is_cloud_event = true;
    contents->body = NULL;
    if (!json_given(data) && !json_given(encoded))
        return true;
    return enter(parser, json_given(data) ? data : encoded, !json_given(data), contents, error);
}

static bool open_change(struct envelope_parser *parser, struct contents *contents,
                        struct error *error)
{
    const cJSON *change = contents->body, *op = json_member(change, "op");
    const cJSON *before = json_member(change, "before"), *after = json_member(change, "after");
    if (!cJSON_IsString(op) || strlen(op->valuestring) != 1 ||
        !(before || after || json_path(change, "source.connector")))
        return true;
    if (json_is_word(op, "t")) {
        const char *table = cJSON_GetStringValue(json_path(change, "source.table"));
        contents->truncated = table ? table : "";
        return FAIL(error, ERROR_INVALID_OP,
                    "Debezium's op \"t\" is a truncation, which names no items");
    }
    if (!strchr("crud", *op->valuestring))
        return FAIL(error, ERROR_INVALID_OP, "Debezium's op \"%s\" is not c, r, u or d",
                    op->valuestring);
    contents->envelope = change;
    contents->is_row = true;
    contents->deleted = json_is_word(op, "d");
    contents->updated = json_is_word(op, "u");
    contents->before = contents->updated && cJSON_IsObject(before) ? before : NULL;
    const cJSON *row = contents->deleted ? before : after;
    contents->body = NULL;
    if (json_given(row))
        return enter(parser, row, false, contents, error);
    return contents->deleted ||
           FAIL(error, ERROR_INVALID_JSON, "Debezium's change event has no row in after");
}

/* Debezium names a row's schema SERVER.SCHEMA.TABLE.Value. */
static bool is_row_schema(const cJSON *schema)
{
    const char *name = cJSON_GetStringValue(json_member(schema, "name"));
    const char *last = name ? strrchr(name, '.') : NULL;
    return last && strcmp(last, ".Value") == 0;
}

static void open_flattened_row(struct contents *contents, const cJSON *schema)
{
    const cJSON *deleted = json_member(contents->body, "__deleted");
    const cJSON *op = json_member(contents->body, "__op");
    contents->has_row_schema = is_row_schema(schema);
    if (!deleted && !op)
        return;
    contents->is_row = true;
    contents->deleted =
        cJSON_IsTrue(deleted) || json_is_word(deleted, "true") || json_is_word(op, "d");
    contents->updated = !op || json_is_word(op, "u");
}

bool envelope_open(struct envelope_parser *parser, const struct record *record,
                   struct contents *contents, struct error *error)
{
    struct payload payload;
    *contents = (struct contents){.is_cloud_event = record_has_header(record, "ce_type")};
    if (contents->is_cloud_event && record->value_length == 0)
        return true;
    if (!envelope_parse(parser, record->value, record->value_length, &payload, error))
        return false;
    if (payload.schema && cJSON_IsNull(payload.node)) {
        contents->deleted = true;
        return true;
    }
    contents->body = payload.node;
    if ((payload.schema && !enter(parser, payload.node, false, contents, error)) ||
        !open_cloud_event(parser, contents, error) || !open_change(parser, contents, error))
        return false;
    if (contents->body && !cJSON_IsObject(contents->body))
        return FAIL(error, ERROR_INVALID_JSON, "an event must be a JSON object, not %s",
                    json_kind(contents->body));
    if (!contents->is_row)
        open_flattened_row(contents, payload.schema);
    return true;
}

void envelope_parser_release(struct envelope_parser *parser)
{
    json_free(&parser->outer);
    json_free(&parser->inner);
    text_free(&parser->decoded);
    typed_values_release(&parser->typed);
}
