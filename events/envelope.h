/* Finds the event in what a producer has wrapped it in: Schema Registry's framing, Kafka Connect's
 * schema and payload, CloudEvents, and Debezium's change events, whole or flattened.
 *
 * A new format goes where envelope_parse() chooses a parser. It must give a struct json, which is
 * all that the rest of this folder reads, and note the values that have a logical type. */
#pragma once

#include "events/logical_types.h"
#include "events/record.h"

/* One thread's scratch space. Starts zeroed. */
struct envelope_parser {
    struct json outer, inner; /* an event may come as a string within its envelope */
    struct text decoded;
    struct typed_values typed; /* left for the caller to convert */
};

struct contents {
    const cJSON *body;     /* NULL for a tombstone, a deleted row that is not given, or no data */
    const cJSON *envelope; /* Debezium's or CloudEvents', or NULL */
    bool is_inner;         /* the body came as a string */
    bool is_cloud_event;
    bool is_row;         /* of a database */
    bool has_row_schema; /* so it is a flattened row, even if nothing else says so */
    bool deleted;
    bool updated; /* or may have been, so a large column that has not changed may be missing */
    const cJSON *before;   /* the row before an update, or NULL */
    const char *truncated; /* set on failure, if it is the truncation of a table with this name */
};

struct payload {
    const cJSON *node;
    const cJSON *schema; /* Connect's, or NULL */
    bool wrapped;        /* in a frame, or with a schema */
};

bool envelope_is_framed(const char *bytes, size_t length);

/* Parses a key or a value, less any frame and schema. The results of both functions last until the
 * parser's next use. */
bool envelope_parse(struct envelope_parser *parser, const char *bytes, size_t length,
                    struct payload *payload, struct error *error);
bool envelope_open(struct envelope_parser *parser, const struct record *record,
                   struct contents *contents, struct error *error);

void envelope_parser_release(struct envelope_parser *parser);
