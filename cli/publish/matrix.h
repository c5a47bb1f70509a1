/* A matrix of floats in NumPy's .npy format. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

struct matrix {
    const char *values; /* within the bytes that were given */
    uint64_t rows, columns;
    size_t element_size; /* of a value */
    bool big_endian, by_column;
};

bool matrix_recognise(const char *bytes, size_t length);
bool matrix_open(struct matrix *matrix, const char *bytes, size_t length, struct error *error);

void matrix_row(const struct matrix *matrix, uint64_t row, float *vector);
