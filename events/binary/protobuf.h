/* Reads Protobuf's encoding into a tree, by the writer's schema. Private to events/.
 *
 * Members have the names of the .proto file. An enum gives its name, or its number if it has none,
 * and bytes give base64. A field that is absent is left out if it has presence. Otherwise it gives
 * its zero, marked by json_mark_implicit(). Unknown fields are passed over. */
#pragma once

#include "events/binary/proto_schema.h"
#include "events/binary/wire.h"
#include "events/logical_types.h"

/* One appearance of a field on the wire. */
struct occurrence {
    struct wire bytes; /* of its value, without any length */
    uint32_t next;     /* of the same field, or 0 */
};

struct chain {
    uint32_t first, last;
};

/* One thread's. Starts zeroed. */
struct protobuf_scratch {
    ARRAY(struct occurrence) occurrences;
    ARRAY(struct chain) chains;
};

/* The tree borrows names from the schema. */
bool protobuf_read(const struct proto_type *type, struct wire wire,
                   struct protobuf_scratch *scratch, struct json *json, struct typed_values *typed,
                   struct error *error);

void protobuf_scratch_release(struct protobuf_scratch *scratch);
