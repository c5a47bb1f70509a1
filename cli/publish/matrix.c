#include "cli/publish/matrix.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/bounds.h"

#define MAGIC "\x93NUMPY"

enum { MAX_HEADER_BYTES = 4096 };

bool matrix_recognise(const char *bytes, size_t length)
{
    return length >= strlen(MAGIC) && memcmp(bytes, MAGIC, strlen(MAGIC)) == 0;
}

/* The header is a Python dictionary: {'descr': '<f4', 'fortran_order': False, 'shape': (3, 2), } */
static const char *entry(const char *header, const char *key)
{
    const char *at = strstr(header, key);
    return at ? at + strlen(key) + strspn(at + strlen(key), "'\": (") : "";
}

static bool read_header(struct matrix *matrix, const char *header, struct error *error)
{
    const char *type = entry(header, "descr"), *shape = entry(header, "shape");
    int type_length = (int)strcspn(type, "'\",");
    if (type_length != 3 || !strchr("<>", type[0]) || type[1] != 'f' || !strchr("248", type[2]))
        return FAIL(error, ERROR_USAGE, "its values are %.*s, not float16, float32 or float64",
                    type_length, type);
    matrix->big_endian = type[0] == '>';
    matrix->element_size = (size_t)(type[2] - '0');
    matrix->by_column = *entry(header, "fortran_order") == 'T';
    char *rest;
    matrix->rows = strtoull(shape, &rest, 10);
    const char *second = rest + strspn(rest, "L, ");
    matrix->columns = strtoull(second, &rest, 10);
    if (rest == second || rest[strspn(rest, "L, ")] != ')')
        return FAIL(error, ERROR_USAGE,
                    "its shape is (%.*s), not a matrix with a row for each item",
                    (int)strcspn(shape, ")"), shape);
    return (matrix->columns >= 1 && matrix->columns <= MAX_DIM) ||
           FAIL(error, ERROR_USAGE, "its rows have %" PRIu64 " values; they may have 1 to %d",
                matrix->columns, MAX_DIM);
}

bool matrix_open(struct matrix *matrix, const char *bytes, size_t length, struct error *error)
{
    const size_t before_length = 8;
    char header[MAX_HEADER_BYTES];
    uint32_t size = 0;
    size_t start = before_length + (length > before_length && bytes[6] == 1 ? 2 : 4);
    if (length >= start)
        memcpy(&size, bytes + before_length, start - before_length);
    if (length < start + size || size >= sizeof header)
        return FAIL(error, ERROR_USAGE, "its .npy header is cut off or damaged");
    *(char *)mempcpy(header, bytes + start, size) = '\0';
    if (!read_header(matrix, header, error))
        return false;
    matrix->values = bytes + start + size;
    size_t reading = (length - start - size) / matrix->element_size / matrix->columns;
    return reading >= matrix->rows ||
           FAIL(error, ERROR_USAGE, "it is cut off, with %zu of its %" PRIu64 " rows", reading,
                matrix->rows);
}

static float from_half(uint64_t bits)
{
    int exponent = (int)(bits >> 10 & 31);
    float fraction = (float)(bits & 1023);
    float size = exponent == 31  ? (fraction > 0 ? NAN : INFINITY)
                 : exponent == 0 ? ldexpf(fraction, -24)
                                 : ldexpf(1024 + fraction, exponent - 25);
    return bits >> 15 ? -size : size;
}

void matrix_row(const struct matrix *matrix, uint64_t row, float *vector)
{
    for (uint64_t column = 0; column < matrix->columns; column++) {
        uint64_t place =
            matrix->by_column ? column * matrix->rows + row : row * matrix->columns + column;
        union {
            uint64_t bits;
            double wide;
            float narrow;
        } value = {0};
        memcpy(&value, matrix->values + place * matrix->element_size, matrix->element_size);
        if (matrix->big_endian)
            value.bits = __builtin_bswap64(value.bits) >> (64 - 8 * matrix->element_size);
        vector[column] = matrix->element_size == 2   ? from_half(value.bits)
                         : matrix->element_size == 4 ? value.narrow
                                                     : (float)value.wide;
    }
}
