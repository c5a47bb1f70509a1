#include "events/binary/proto_well_known.h"

#include "base/bounds.h"
#include "events/binary/proto_text.h"

static const struct {
    enum proto_meaning meaning;
    const char *text;
} groups[] = {
    {MEANS_ITS_FIELD,
     "syntax = 'proto3'; package google.protobuf;"
     "message DoubleValue { double value = 1; } message FloatValue { float value = 1; }"
     "message Int64Value { int64 value = 1; } message UInt64Value { uint64 value = 1; }"
     "message Int32Value { int32 value = 1; } message UInt32Value { uint32 value = 1; }"
     "message BoolValue { bool value = 1; } message StringValue { string value = 1; }"
     "message BytesValue { bytes value = 1; } message ListValue { repeated Value values = 1; }"
     "message Struct { map<string, Value> fields = 1; }"
     "message Value { oneof kind { NullValue a = 1; double b = 2; string c = 3; bool d = 4;"
     "  Struct e = 5; ListValue f = 6; } }"},
    {MEANS_NULL, "package google.protobuf; enum NullValue { NULL_VALUE = 0; }"},
    {MEANS_TIMESTAMP, "package google.protobuf; message Timestamp { int64 s = 1; int32 ns = 2; }"},
    {MEANS_DATE, "package google.type; message Date { int32 y = 1; int32 m = 2; int32 d = 3; }"},
    {MEANS_DECIMAL, "syntax = 'proto3'; package confluent.type;"
                    "message Decimal { bytes value = 1; int32 scale = 3; }"},
    {MEANS_ITSELF, "syntax = 'proto3'; package google.protobuf; message Empty {}"
                   "message Duration { int64 seconds = 1; int32 nanos = 2; }"
                   "message FieldMask { repeated string paths = 1; }"
                   "message Any { string type_url = 1; bytes value = 2; }"},
    {MEANS_ITSELF, "syntax = 'proto3'; package google.type;"
                   "message LatLng { double latitude = 1; double longitude = 2; }"
                   "message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }"
                   "message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3;"
                   "  int32 nanos = 4; }"},
};

bool proto_well_known_add(struct proto_schema *schema, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(groups); i++) {
        const struct proto_type *before = schema->types;
        if (!proto_text_add(schema, groups[i].text, strlen(groups[i].text), NULL, error))
            return false;
        for (struct proto_type *type = schema->types; type != before; type = type->next)
            type->meaning = type->is_map_entry ? MEANS_ITSELF : groups[i].meaning;
    }
    schema->messages.count = 0;
    return true;
}

bool proto_is_well_known(const char *import_path)
{
    return strncmp(import_path, "google/", strlen("google/")) == 0 ||
           strncmp(import_path, "confluent/", strlen("confluent/")) == 0;
}
