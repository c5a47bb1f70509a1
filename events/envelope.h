/* Finds the event in what a producer has wrapped it in: Schema Registry's framing, Kafka Connect's
 * schema and payload, CloudEvents, and Debezium's change events, whole or flattened.
 *
 * A new format goes where parse_framed() chooses a parser. It must give a struct json, which is all
 * that the rest of this folder reads. */
#pragma once

#include "base/json/parse.h"

/* One thread's scratch space. Starts zeroed. */
struct envelope_parser {
    struct json outer, inner; /* an event may come as a string within its envelope */
    struct text decoded;
};

struct contents {
    const struct json *json; /* that holds the body */
    const cJSON *body;       /* NULL for a tombstone, or a deleted row that is not given */
    const cJSON *envelope;   /* Debezium's or CloudEvents', or NULL */
    const struct json *envelope_json;
    bool is_row; /* of a database */
    bool deleted;
    bool updated; /* so a large column that has not changed may be missing */
};

/* The contents last until the parser's next use. */
bool envelope_open_value(struct envelope_parser *parser, const char *bytes, size_t length,
                         struct contents *contents, struct error *error);

/* Gives NULL for a key that is not JSON, but the id itself. `wrapped` if it had any envelope. */
bool envelope_open_key(struct envelope_parser *parser, const char *bytes, size_t length,
                       const cJSON **key, bool *wrapped, struct error *error);

/* What Debezium sends for a large column that an update has not changed. */
bool envelope_is_placeholder(const cJSON *node);

void envelope_parser_release(struct envelope_parser *parser);
