#include "catalog/filter/scalar.h"

#include <stdlib.h>
#include <string.h>

#include "base/hash.h"
#include "base/json/number.h"
#include "base/timestamp.h"

/* The fast path, for up to 19 digits and no exponent. Returns where the number ends, or NULL.
 *
 * strtod() is slow on the 17 digits that Python writes. A division that is good to 64 bits settles
 * the nearest double, unless the number is all but halfway between two. */
static const char *read_plain_number(const char *start, long double *number)
{
    static const uint64_t powers[] = {1,      10,      100,      1000,      10000,
                                      100000, 1000000, 10000000, 100000000, 1000000000};
    enum { MAX_DIGITS = 19, MAX_PLACES = 27 };
    const char *at = start + (*start == '-'), *first, *point = NULL;
    uint64_t digits = 0;
    for (; *at == '0' || (*at == '.' && !point); at++)
        point = *at == '.' ? at : point;
    for (first = at; is_digit(*at); at++)
        digits = digits * 10 + (uint64_t)(*at - '0');
    if (*at == '.' && !point)
        for (point = at++, first++; is_digit(*at); at++)
            digits = digits * 10 + (uint64_t)(*at - '0');
    size_t places = point ? (size_t)(at - point) - 1 : 0;
    if (at - first > MAX_DIGITS || places > MAX_PLACES ||
        (*at && *at != ',' && *at != ']' && *at != '}'))
        return NULL;
    *number = *start == '-' ? -(long double)digits : digits;
    if (!point)
        return at;
    long double divisor = 1;
    for (; places > 9; places -= 9)
        divisor *= powers[9];
    long double quotient = *number / (divisor * powers[places]);
    *number = (double)(quotient * (1 + 0x1p-62L));
    return *number == (double)(quotient * (1 - 0x1p-62L)) ? at : NULL;
}

/* A fraction is taken for the nearest double, as its writer meant it, and an integer as it is.
 * Returns where the number ends. */
static const char *read_number(const char *start, long double *number)
{
    const char *end = read_plain_number(start, number);
    if (end)
        return end;
    end = value_end(start);
    bool is_integer = end - start <= 20 && start + strspn(start, "-0123456789") == end;
    *number = is_integer ? strtold(start, NULL) : strtod(start, NULL);
    return end;
}

bool scalar_read(const char *value, struct scalar *scalar)
{
    bool is_string = *value == '"', is_boolean = *value == 't' || *value == 'f';
    if (!is_string && !is_boolean && !is_digit(value[*value == '-']))
        return false;
    long double number = *value == 't';
    const char *end = is_string || is_boolean ? value_end(value) : read_number(value, &number);
    *scalar = (struct scalar){number, value, (uint32_t)(end - value),
                              is_string    ? SCALAR_STRING
                              : is_boolean ? SCALAR_BOOLEAN
                                           : SCALAR_NUMBER};
    return !is_string || scalar->length >= 2;
}

bool scalar_next(const char *value, const char **cursor, struct scalar *scalar)
{
    for (const char *element; (element = value_next_element(value, cursor));)
        if (scalar_read(element, scalar))
            return true;
    return false;
}

void scalar_list_add(scalar_list *list, const char *value)
{
    struct scalar scalar;
    FOR_EACH_SCALAR (scalar, value)
        array_push(list, scalar);
}

bool scalar_as_time(const struct scalar *scalar, struct scalar *time)
{
    enum { LONGEST = 64 };
    const char *at = scalar->text, *end = at + scalar->length;
    if (scalar->kind == SCALAR_STRING) {
        for (at++, end--; at < end && *at == ' ';)
            at++;
        while (at < end && end[-1] == ' ')
            end--;
    }
    bool may_be = at < end && end - at <= LONGEST && (is_digit(*at) || strchr("+-iI", *at));
    int64_t instant;
    struct error error;
    if (!may_be || !timestamp_parse(at, (size_t)(end - at), &instant, &error))
        return false;
    *time = (struct scalar){instant, scalar->text, scalar->length, SCALAR_TIME};
    return true;
}

bool scalar_begins_with(const struct scalar *scalar, const struct scalar *prefix)
{
    return scalar->kind == SCALAR_STRING && scalar->length >= prefix->length &&
           memcmp(scalar->text, prefix->text, prefix->length - 1) == 0;
}

int scalar_compare(const void *left, const void *right)
{
    const struct scalar *a = left, *b = right;
    if (a->kind != b->kind)
        return a->kind < b->kind ? -1 : 1;
    if (a->kind != SCALAR_STRING)
        return (a->number > b->number) - (a->number < b->number);
    struct escaped x = scalar_string(a), y = scalar_string(b);
    while (x.at < x.end && y.at < y.end && *x.at == *y.at && *x.at != '\\')
        x.at++, y.at++;
    while (x.at < x.end && y.at < y.end) {
        int order = escaped_take(&x) - escaped_take(&y);
        if (order)
            return order;
    }
    return (x.at < x.end) - (y.at < y.end);
}

uint64_t scalar_hash(const struct scalar *scalar, uint64_t seed)
{
    if (scalar->kind == SCALAR_STRING)
        return hash_seeded(scalar->text, scalar->length, seed);
    double nearest = (double)scalar->number + 0.0; /* which turns -0 into 0 */
    double parts[] = {nearest, scalar->number == nearest ? 0 : (double)(scalar->number - nearest)};
    return hash_seeded(parts, sizeof parts, seed + 1 + scalar->kind);
}
