/* Reads a record's key or value into a tree, whether it is JSON, Avro or Protobuf.
 *
 * A new format goes here. It must give a struct json, which is all that the rest of this folder
 * reads, and note the values that have a logical type. */
#pragma once

#include "events/logical_types.h"
#include "events/record.h"
#include "events/schema.h"

struct protobuf_scratch;

/* One thread's scratch space. Starts zeroed. */
struct payload_parser {
    struct json json;
    struct typed_values typed; /* left for the caller to convert */
    struct protobuf_scratch *protobuf;
};

struct payload {
    const cJSON *node;
    const char *type_name; /* as its schema has it, or NULL */
    bool has_connect_schema;
    bool wrapped; /* in a frame, or with a schema */
    bool is_binary;
};

/* Whether the key is to be read by a schema of the record's source. */
bool payload_key_has_schema(const struct record *record);

/* Takes off any frame, and Kafka Connect's schema. The result lasts until the parser's next use. */
bool payload_parse(struct payload_parser *parser, const struct record *record, bool is_key,
                   struct payload *payload, struct error *error);

/* JSON that may have a registry's prefix. */
bool payload_parse_json(struct json *json, const char *bytes, size_t length, struct error *error);

void payload_parser_release(struct payload_parser *parser);
