/* A table whose columns are arrays: those of an .npz file, or one alone. Each row becomes a JSON
 * object. */
#pragma once

#include "base/array.h"
#include "cli/files/array.h"
#include "cli/files/lines.h"

struct named_array {
    char *name, *bytes; /* the latter if they were unzipped */
    struct ndarray array;
};

/* Starts zeroed. */
struct arrays {
    ARRAY(struct named_array) columns;
    uint64_t rows, number;
    struct text row;
};

/* By its first bytes or its name. */
bool arrays_recognise(const struct input *input);

/* An array that is alone is called `vector`, or if it has one dimension, `id`. */
bool arrays_open(struct arrays *arrays, struct input *input, struct error *error);
bool arrays_next(struct arrays *arrays, struct line *row, struct error *error);
void arrays_release(struct arrays *arrays);
