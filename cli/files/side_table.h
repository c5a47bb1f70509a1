/* The file beside a matrix, which has an id, or a whole row of a table, for each of its rows. All
 * of it is read first, since one row that is missing would put the rest on the wrong vectors. */
#pragma once

#include "cli/files/rows.h"

/* Fills an empty text with a JSON object and a NUL for each of the matrix's rows. `is_table` rules
 * out a list of ids that have commas. */
bool side_table_read(const char *path, uint64_t expected, bool is_table,
                     struct rows_options options, struct text *objects, struct error *error);
