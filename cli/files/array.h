/* An array of one or two dimensions, in NumPy's .npy format or as .fvecs or .fbin. */
#pragma once

#include <stdint.h>

#include "base/error.h"
#include "base/text.h"

struct ndarray {
    const char *values;     /* within the bytes that were given */
    uint64_t rows, columns; /* no columns if it has one dimension */
    size_t element_size, row_size;
    char kind;           /* as NumPy has it: f, i, u, b, U, S or M */
    double microseconds; /* in a unit of a time */
    bool big_endian, by_column;
};

bool ndarray_is_npy(const char *bytes, size_t length);
bool ndarray_open_npy(struct ndarray *array, const char *bytes, size_t length, struct error *error);
bool ndarray_open_fvecs(struct ndarray *array, const char *bytes, size_t length,
                        struct error *error);
bool ndarray_open_fbin(struct ndarray *array, const char *bytes, size_t length,
                       struct error *error);

/* That its rows could be vectors. */
bool ndarray_check_matrix(const struct ndarray *array, struct error *error);

/* As JSON: a list, or with one dimension a single value. */
void ndarray_write_row(const struct ndarray *array, uint64_t row, struct text *out);
