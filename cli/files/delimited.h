/* Splits delimited text into records and cells, as RFC 4180 has it, with any line ends. Blank
 * records are passed over. */
#pragma once

#include <stdint.h>

#include "base/array.h"
#include "cli/files/literal.h"

/* Zero it and set the first two fields. */
struct delimited {
    struct cell rest;
    char separator;
    bool has_escapes; /* and no quoting, as in PostgreSQL's text format */

    uint64_t breaks, number;  /* the latter is the line on which the record begins */
    ARRAY(struct cell) cells; /* without white space around them; none at the end */
    bool is_unclosed;         /* the record has a quote that never ends */
    struct text room;
    ARRAY(size_t) ends;
};

/* Fails only for lack of memory. */
bool delimited_next(struct delimited *text);
void delimited_release(struct delimited *text);
