/* What a schema holds. Private to events/. */
#pragma once

#include "events/binary/avro_schema.h"
#include "events/binary/proto_schema.h"
#include "events/schema.h"

struct schema {
    enum schema_format format;
    struct avro_schema avro;
    struct proto_schema proto;
    const struct proto_type *message; /* of a record that names none */
};
