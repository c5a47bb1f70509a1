/* The schema that Kafka Connect's JSON converter puts beside each payload. Private to events/. */
#pragma once

#include "events/logical_types.h"

/* Notes each value within the payload to which the schema gives a logical type. */
bool connect_schema_find_types(const cJSON *schema, const cJSON *payload,
                               struct typed_values *typed, struct error *error);
