#include "events/envelope.h"

#include <strings.h>

#include "base/base64.h"
#include "base/json/number.h"

enum { FRAME_BYTES = 5 };

#define PLACEHOLDER "__debezium_unavailable_value"
#define PLACEHOLDER_BASE64 "X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ=="

/* A zero and a big-endian schema id. UTF-16 can begin with a zero too, but no id is that large. */
static bool is_framed(const char *bytes, size_t length)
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
    size_t frame = is_framed(bytes, length) ? FRAME_BYTES : 0;
    if (json_parse(json, bytes + frame, length - frame, error))
        return true;
    bool binary = frame ? length == frame || bytes[frame] != '{' : looks_binary(bytes, length);
    if (error->code == ERROR_INVALID_JSON && binary)
        error_set(error, ERROR_INVALID_JSON,
                  "it is binary, as Avro and Protobuf are; have the producer or its converter "
                  "write JSON");
    return false;
}

/* Connect's envelope has these two members and no others. */
static const cJSON *payload_of(const cJSON *node)
{
    const cJSON *payload = json_member(node, "payload");
    return payload && json_member(node, "schema") && !node->child->next->next ? payload : node;
}

static bool is_word(const cJSON *node, const char *word)
{
    const char *text = cJSON_GetStringValue(node);
    return text && strcasecmp(text, word) == 0;
}

/* Makes a member the body, and parses it if it is a string. */
static bool enter(struct envelope_parser *parser, const cJSON *node, bool base64,
                  struct contents *contents, struct error *error)
{
    contents->body = node;
    if (!cJSON_IsString(node) || contents->json == &parser->inner)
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
    contents->json = &parser->inner;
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
    if (!json_given(data) && !json_given(encoded))
        return FAIL(error, ERROR_INVALID_JSON, "the CloudEvent has no data");
    contents->envelope = event;
    contents->envelope_json = contents->json;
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
    if (!strchr("crud", *op->valuestring))
        return FAIL(error, ERROR_INVALID_OP, "Debezium's op \"%s\" is not c, r, u or d%s",
                    op->valuestring, is_word(op, "t") ? "; a truncation names no items" : "");
    contents->envelope = change;
    contents->envelope_json = contents->json;
    contents->is_row = true;
    contents->deleted = is_word(op, "d");
    contents->updated = is_word(op, "u");
    const cJSON *row = contents->deleted ? before : after;
    contents->body = NULL;
    if (json_given(row))
        return enter(parser, row, false, contents, error);
    return contents->deleted ||
           FAIL(error, ERROR_INVALID_JSON, "Debezium's change event has no row in after");
}

static void read_flattened_marks(struct contents *contents)
{
    const cJSON *deleted = json_member(contents->body, "__deleted");
    const cJSON *op = json_member(contents->body, "__op");
    if (!deleted && !op)
        return;
    contents->is_row = true;
    contents->deleted = cJSON_IsTrue(deleted) || is_word(deleted, "true") || is_word(op, "d");
    contents->updated = !op || is_word(op, "u");
}

bool envelope_open_value(struct envelope_parser *parser, const char *bytes, size_t length,
                         struct contents *contents, struct error *error)
{
    *contents = (struct contents){.json = &parser->outer};
    if (!parse_framed(&parser->outer, bytes, length, error))
        return false;
    const cJSON *payload = payload_of(contents->body = parser->outer.root);
    if (payload != contents->body && cJSON_IsNull(payload)) {
        *contents = (struct contents){.deleted = true};
        return true;
    }
    if ((payload != contents->body && !enter(parser, payload, false, contents, error)) ||
        !open_cloud_event(parser, contents, error) || !open_change(parser, contents, error))
        return false;
    if (contents->body && !cJSON_IsObject(contents->body))
        return FAIL(error, ERROR_INVALID_JSON, "an event must be a JSON object, not %s",
                    json_kind(contents->body));
    if (!contents->is_row)
        read_flattened_marks(contents);
    return true;
}

/* As a data frame writes an integer. */
static bool ends_in_point_zero(const char *bytes, size_t length)
{
    return length > 2 && is_digit(bytes[length - 3]) && memcmp(bytes + length - 2, ".0", 2) == 0;
}

bool envelope_open_key(struct envelope_parser *parser, const char *bytes, size_t length,
                       const cJSON **key, bool *wrapped, struct error *error)
{
    *key = NULL;
    *wrapped = is_framed(bytes, length);
    if (!*wrapped && !(length && (*bytes == '{' || *bytes == '"')) &&
        !ends_in_point_zero(bytes, length))
        return true;
    if (!parse_framed(&parser->outer, bytes, length, error))
        return !*wrapped && error->code != ERROR_OUT_OF_MEMORY;
    *key = payload_of(parser->outer.root);
    *wrapped |= *key != parser->outer.root;
    return true;
}

/* As text, as bytes, or in an array as the one string or as the code of each letter. */
bool envelope_is_placeholder(const cJSON *node)
{
    if (!json_is_array(node))
        return is_word(node, PLACEHOLDER) || is_word(node, PLACEHOLDER_BASE64);
    if (json_numeric(node) && json_numeric(node)->count != strlen(PLACEHOLDER))
        return false;
    struct json_elements elements = json_elements(node);
    for (const char *letter = PLACEHOLDER; *letter; letter++) {
        const cJSON *element = json_next(&elements);
        int64_t code;
        if (!json_integer(element, &code))
            return is_word(element, PLACEHOLDER);
        if (code != *letter)
            return false;
    }
    return true;
}

void envelope_parser_release(struct envelope_parser *parser)
{
    json_free(&parser->outer);
    json_free(&parser->inner);
    text_free(&parser->decoded);
}
