#include "catalog/filter/scalar.h"

#include <stdlib.h>
#include <string.h>

#include "base/hash.h"
#include "base/json/number.h"
#include "base/timestamp.h"

/* A fraction is taken for the nearest double, as its writer meant it, and an integer as it is.
 * Returns where the number ends. */
static const char *read_number(const char *start, long double *number)
{
    enum { LONGEST_PLAIN = 32 };
    const char *end = number_scan_exact(start, start + strnlen(start, LONGEST_PLAIN), number);
    if (end && (!*end || *end == ',' || *end == ']' || *end == '}'))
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
