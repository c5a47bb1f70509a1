/* Splits a text into its lines, leaving out blank ones. If it is one JSON array instead,
 * its elements take the place of the lines. */
#pragma once

#include "cli/files/input.h"

struct line {
    const char *bytes;   /* NULL at the end; without white space around it */
    size_t length;       /* of a line over the limit on an event, only the start is there */
    uint64_t number;     /* where it begins */
    const char *problem; /* of a row that could not be read, or NULL */
};

/* Zero it and set `input`. */
struct lines {
    struct input *input;
    const char *at, *end;
    struct text line;
    size_t length;
    uint64_t breaks, first_number;
    enum { LINES_START, LINES_PLAIN, LINES_ARRAY } form;
    unsigned depth;
    bool in_string, escaped, spaced, after_return;
};

/* The line lasts until the next. An array that is not closed is an error, after its last element.
 */
bool lines_next(struct lines *lines, struct line *line, struct error *error);

void lines_release(struct lines *lines);
