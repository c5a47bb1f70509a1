/* Bundles in DATA-DIR/schemas, for a start while the registry is away. Without a data directory,
 * nothing is saved or found. Private to consumer/registry/. */
#pragma once

#include "base/text.h"
#include "events/schema.h"

/* A failure is logged. */
void saved_schema_write(const char *data_dir, const struct schema_id *id,
                        const struct text *bundle);
bool saved_schema_read(const char *data_dir, const struct schema_id *id, struct text *bundle);
