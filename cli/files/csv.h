/* CSV and TSV, as pandas, Excel and PostgreSQL write them. Each row becomes a JSON object.
 *
 * The file is read twice, since a type belongs to a whole column: among sizes like "XL", 42 is
 * text, and so is 10115 among postcodes like 01067. */
#pragma once

#include "base/array.h"
#include "cli/files/delimited.h"
#include "cli/files/lines.h"

/* Starts zeroed. */
struct csv {
    struct delimited text;
    struct cell whole;
    ARRAY(struct column) columns;
    struct text converted, names, row;
    char problem[200];
};

/* `encoding` is empty for UTF-8, or failing that Windows-1252. */
bool csv_open(struct csv *csv, struct input *input, const char *encoding, struct error *error);
bool csv_next(struct csv *csv, struct line *row, struct error *error);

/* Whether some column has only numbers below a name that is none, as no list of ids would. */
bool csv_has_name_above_numbers(const struct csv *csv);

void csv_release(struct csv *csv);
