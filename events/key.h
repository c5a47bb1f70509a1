/* The id that a record's key stands for. */
#pragma once

#include "events/mapping.h"

/* `of_row` if an object without the id can only be a table's key. */
bool key_to_id(struct payload_parser *parser, const struct mapping *mapping,
               const struct record *record, bool of_row, struct id *id, struct error *error);

/* Replaces the contents of `key` by the id in the mapping's format, so that it shares its partition
 * and its compaction with the records of other producers. */
bool key_from_id(struct text *key, const struct mapping *mapping, const struct id *id,
                 struct error *error);
