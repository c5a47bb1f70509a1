/* The types that registries take for granted, and never list among a schema's references. Private
 * to events/. */
#pragma once

#include "events/binary/proto_schema.h"

/* To be added first, so that these stand. */
bool proto_well_known_add(struct proto_schema *schema, struct error *error);

bool proto_is_well_known(const char *import_path);
