/* Reads Avro's binary encoding into a tree, by the writer's schema. Private to events/.
 *
 * A union gives the value of its branch, an enum its symbol, and bytes give base64. */
#pragma once

#include "events/binary/avro_schema.h"
#include "events/binary/wire.h"

/* It must take up all of the bytes. The tree borrows names from the schema. */
bool avro_read(const struct avro_type *type, struct wire wire, struct json *json,
               struct typed_values *typed, struct error *error);
