#include "cli/files/array.h"

#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/bounds.h"
#include "base/json/number.h"
#include "base/json/write.h"
#include "base/timestamp.h"
#include "base/utf8.h"
#include "graph/vectors/precision.h"

#define MAGIC "\x93NUMPY"
enum { MAX_HEADER_BYTES = 4096, MAX_STRING_LENGTH = 65536 };

bool ndarray_is_npy(const char *bytes, size_t length)
{
    return length >= strlen(MAGIC) && memcmp(bytes, MAGIC, strlen(MAGIC)) == 0;
}

/* The header is a Python dictionary: {'descr': '<f4', 'fortran_order': False, 'shape': (3, 2), } */
static const char *entry(const char *header, const char *key)
{
    const char *at = strstr(header, key);
    return at ? at + strlen(key) + strspn(at + strlen(key), "'\": (") : "";
}

static double microseconds_in(const char *unit)
{
    static const struct {
        const char *name;
        double microseconds;
    } units[] = {{"[D]", DAY},  {"[h]", HOUR}, {"[m]", MINUTE}, {"[s]", SECOND},
                 {"[ms]", 1e3}, {"[us]", 1},   {"[ns]", 1e-3}};
    for (size_t i = 0; i < COUNT_OF(units); i++)
        if (strncmp(unit, units[i].name, strlen(units[i].name)) == 0)
            return units[i].microseconds;
    return 0;
}

static bool read_type(struct ndarray *array, const char *type, struct error *error)
{
    int length = (int)strcspn(type, "'\",");
    char *rest = NULL;
    if (length >= 2 && type[1] == 'O')
        return FAIL(
            error, ERROR_USAGE,
            "it holds pickled objects; save np.stack(...) for vectors, and .astype(str) for text");
    unsigned long size = length >= 3 && strchr("<>|", type[0]) ? strtoul(type + 2, &rest, 10) : 0;
    array->kind = size ? type[1] : '?';
    array->big_endian = type[0] == '>';
    array->element_size = array->kind == 'U' ? 4 * size : size;
    array->microseconds = array->kind == 'M' ? microseconds_in(rest) : 0;
    bool is_word = size == 1 || size == 2 || size == 4 || size == 8;
    bool is_known = strchr("US", array->kind)
                        ? size <= MAX_STRING_LENGTH
                        : is_word && (strchr("iub", array->kind) ||
                                      (array->kind == 'f' && size > 1) || array->microseconds > 0);
    return is_known ||
           FAIL(error, ERROR_USAGE, "its values are %.*s, which are no numbers, strings or times",
                length < 32 ? length : 32, type);
}

static bool check_length(struct ndarray *array, size_t length, struct error *error)
{
    size_t whole = array->row_size ? length / array->row_size : 0;
    return whole >= array->rows ||
           FAIL(error, ERROR_USAGE, "it is cut off, with %zu of its %" PRIu64 " rows", whole,
                array->rows);
}

static bool check_columns(uint64_t columns, struct error *error)
{
    return (columns >= 1 && columns <= MAX_DIM) ||
           FAIL(error, ERROR_USAGE, "its rows have %" PRIu64 " values; they may have 1 to %d",
                columns, MAX_DIM);
}

static bool read_shape(struct ndarray *array, const char *shape, struct error *error)
{
    char *first_end, *rest;
    array->rows = strtoull(shape, &first_end, 10);
    const char *second = first_end + strspn(first_end, "L, ");
    array->columns = strtoull(second, &rest, 10);
    if (first_end == shape || rest[strspn(rest, "L, ")] != ')')
        return FAIL(error, ERROR_USAGE,
                    "its shape is (%.*s), not a matrix with a row for each item",
                    (int)strcspn(shape, ")"), shape);
    array->row_size = array->element_size * (rest == second ? 1 : array->columns);
    return rest == second || check_columns(array->columns, error);
}

bool ndarray_open_npy(struct ndarray *array, const char *bytes, size_t length, struct error *error)
{
    const size_t before_length = 8;
    char header[MAX_HEADER_BYTES];
    uint32_t size = 0;
    size_t start = before_length + (length > before_length && bytes[6] == 1 ? 2 : 4);
    if (length >= start)
        memcpy(&size, bytes + before_length, start - before_length);
    if (!ndarray_is_npy(bytes, length) || length < start + size || size >= sizeof header)
        return FAIL(error, ERROR_USAGE, "its .npy header is cut off or damaged");
    *(char *)mempcpy(header, bytes + start, size) = '\0';
    *array =
        (struct ndarray){bytes + start + size, .by_column = *entry(header, "fortran_order") == 'T'};
    return read_type(array, entry(header, "descr"), error) &&
           read_shape(array, entry(header, "shape"), error) &&
           check_length(array, length - start - size, error);
}

/* Each row is its number of values, and then those. */
bool ndarray_open_fvecs(struct ndarray *array, const char *bytes, size_t length,
                        struct error *error)
{
    uint32_t dim = 0;
    memcpy(&dim, bytes, length < sizeof dim ? 0 : sizeof dim);
    if (!check_columns(dim, error))
        return false;
    size_t row_size = sizeof dim + dim * sizeof(float);
    *array = (struct ndarray){
        bytes + sizeof dim, (length + row_size - 1) / row_size, dim, sizeof(float), row_size, 'f'};
    for (size_t row = 1; row < length / row_size; row++)
        if (memcmp(bytes + row * row_size, &dim, sizeof dim) != 0)
            return FAIL(error, ERROR_USAGE,
                        "row %zu has another number of values than the first, so it is no .fvecs",
                        row);
    return check_length(array, length, error);
}

/* The numbers of rows and of columns, and then the values. */
bool ndarray_open_fbin(struct ndarray *array, const char *bytes, size_t length, struct error *error)
{
    uint32_t shape[2] = {0};
    memcpy(shape, bytes, length < sizeof shape ? 0 : sizeof shape);
    *array = (struct ndarray){bytes + sizeof shape,     shape[0], shape[1], sizeof(float),
                              shape[1] * sizeof(float), 'f'};
    return check_columns(shape[1], error) && check_length(array, length - sizeof shape, error) &&
           (array->rows * array->row_size == length - sizeof shape ||
            FAIL(error, ERROR_USAGE, "it is longer than the %u rows that it begins by naming",
                 shape[0]));
}

/* Wider integers are more likely tokens, or the numbers of neighbours. */
bool ndarray_check_matrix(const struct ndarray *array, struct error *error)
{
    if (!array->columns)
        return FAIL(error, ERROR_USAGE,
                    "its shape is (%" PRIu64 ",), not a matrix with a row for each item",
                    array->rows);
    return array->kind == 'f' || (strchr("iu", array->kind) && array->element_size == 1) ||
           FAIL(
               error, ERROR_USAGE,
               "its values are %c%c%zu, not floats, int8 or uint8; save it with .astype('float32')",
               array->big_endian ? '>' : '<', array->kind, array->element_size);
}

static void write_string(const struct ndarray *array, const char *value, struct text *out)
{
    size_t unit = array->kind == 'U' ? 4 : 1, length = array->element_size;
    struct text converted = {0};
    struct error error;
    while (length && memcmp(value + length - unit, "\0\0\0", unit) == 0)
        length -= unit;
    if (unit == 1 || !length)
        json_write_bytes(out, value, length);
    else if (utf8_from_encoding(array->big_endian ? "UTF-32BE" : "UTF-32LE", value, length,
                                &converted, &error))
        json_write_bytes(out, converted.bytes, converted.length);
    else
        text_add(out, "null");
    text_free(&converted);
}

static double real_of(const struct ndarray *array, uint64_t bits)
{
    union {
        uint64_t bits;
        double wide;
        float narrow;
    } value = {bits};
    if (array->element_size == 2)
        return half_to_float((uint16_t)bits);
    return array->element_size == 4 ? value.narrow : value.wide;
}

static void write_time(const struct ndarray *array, int64_t count, struct text *out)
{
    char text[TIMESTAMP_SIZE];
    long double time = (long double)count * array->microseconds;
    if (count == INT64_MIN) { /* NaT */
        text_add(out, "null");
        return;
    }
    timestamp_format(llroundl(fmaxl(TIMESTAMP_MIN, fminl(time, TIMESTAMP_MAX))), text);
    json_write_string(out, text);
}

static void write_element(const struct ndarray *array, const char *value, struct text *out)
{
    if (strchr("US", array->kind)) {
        write_string(array, value, out);
        return;
    }
    uint64_t bits = 0;
    size_t unused = 64 - 8 * array->element_size;
    char digits[NUMBER_SIZE];
    memcpy(&bits, value, array->element_size);
    if (array->big_endian)
        bits = __builtin_bswap64(bits) >> unused;
    if (array->kind == 'f' && array->columns && fabs(real_of(array, bits)) <= FLT_MAX)
        json_write_float(out, (float)real_of(array, bits));
    else if (array->kind == 'f')
        text_append(out, digits,
                    number_format_exact(real_of(array, bits), array->element_size < 8, digits));
    else if (array->kind == 'b')
        text_add(out, bits ? "true" : "false");
    else if (array->kind == 'M')
        write_time(array, (int64_t)bits, out);
    else if (array->kind == 'i')
        text_printf(out, "%" PRId64, (int64_t)(bits << unused) >> unused);
    else
        json_write_unsigned(out, bits);
}

void ndarray_write_row(const struct ndarray *array, uint64_t row, struct text *out)
{
    if (!array->columns)
        write_element(array, array->values + row * array->row_size, out);
    for (uint64_t column = 0; column < array->columns; column++) {
        size_t place = array->by_column ? (column * array->rows + row) * array->element_size
                                        : row * array->row_size + column * array->element_size;
        text_add(out, column ? "," : "[");
        write_element(array, array->values + place, out);
    }
    text_add(out, array->columns ? "]" : "");
}
