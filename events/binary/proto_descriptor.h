/* Reads a compiled .proto file. Private to events/. */
#pragma once

#include "events/binary/proto_schema.h"

/* Takes a FileDescriptorProto, as registries hold, or a FileDescriptorSet, as protoc writes. */
bool proto_descriptor_add(struct proto_schema *schema, const char *bytes, size_t length,
                          struct error *error);
