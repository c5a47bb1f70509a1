#include "catalog/filter/scalar.h"

#include <stdlib.h>
#include <string.h>

#include "base/hash.h"
#include "base/json/number.h"

/* A checkpoint can hold any bytes, so nothing here counts on more than the NUL. */
static const char *string_end(const char *at)
{
    for (at++; *at && *at != '"'; at++)
        at += *at == '\\' && at[1];
    return at;
}

static const char *element_end(const char *at)
{
    if (*at == '"') {
        at = string_end(at);
        return at + (*at != '\0');
    }
    for (int depth = 0; *at && (depth > 0 || (*at != ',' && *at != ']')); at += *at != '\0') {
        depth += (*at == '[' || *at == '{') - (*at == ']' || *at == '}');
        if (*at == '"')
            at = string_end(at);
    }
    return at;
}

/* A fraction is taken for the nearest double, as its writer meant it, and an integer as it is. */
static long double number_in(const char *at, const char *end)
{
    const ptrdiff_t always_exact = 15;
    bool whole = true, exponent = false;
    for (const char *c = at; c < end; c++) {
        whole &= *c != '.';
        exponent |= (*c | 0x20) == 'e';
    }
    double value = 0;
    if (!exponent && end - at <= always_exact && number_scan(at, end, &value))
        return value;
    return whole && !exponent && end - at <= 20 ? strtold(at, NULL) : strtod(at, NULL);
}

bool scalar_next(const char *value, const char **cursor, struct scalar *scalar)
{
    for (const char *at = *cursor ? *cursor : value + (*value == '['); *at && *at != ']';
         at = *cursor) {
        const char *end = element_end(at);
        *cursor = end + (*end == ',');
        uint32_t length = (uint32_t)(end - at);
        if (*at == '"' && length >= 2)
            *scalar = (struct scalar){0, at, length, SCALAR_STRING};
        else if (*at == 't' || *at == 'f')
            *scalar = (struct scalar){*at == 't', at, length, SCALAR_BOOLEAN};
        else if (is_digit(at[*at == '-']))
            *scalar = (struct scalar){number_in(at, end), at, length, SCALAR_NUMBER};
        else
            continue;
        return true;
    }
    return false;
}

/* Only quotes, backslashes and control characters are ever escaped. */
static inline int take_byte(const struct scalar *string, uint32_t *at)
{
    static const char letters[] = "bfnrt", meanings[] = "\b\f\n\r\t";
    const char *text = string->text + *at;
    uint32_t left = string->length - *at;
    if (text[0] != '\\' || left < 2) {
        *at += 1;
        return (unsigned char)text[0];
    }
    if (text[1] == 'u' && left >= 6) {
        *at += 6;
        return (int)strtol((char[]){text[4], text[5], '\0'}, NULL, 16);
    }
    *at += 2;
    const char *letter = strchr(letters, text[1]);
    return letter ? meanings[letter - letters] : text[1];
}

int scalar_compare(const void *left, const void *right)
{
    const struct scalar *a = left, *b = right;
    if (a->kind != b->kind)
        return a->kind < b->kind ? -1 : 1;
    if (a->kind != SCALAR_STRING)
        return (a->number > b->number) - (a->number < b->number);
    uint32_t in_a = 1, in_b = 1, end_a = a->length - 1,
             end_b = b->length - 1; /* within the quotes */
    while (in_a < end_a && in_a < end_b && a->text[in_a] == b->text[in_a] && a->text[in_a] != '\\')
        in_b = ++in_a;
    while (in_a < end_a && in_b < end_b) {
        int order = take_byte(a, &in_a) - take_byte(b, &in_b);
        if (order)
            return order;
    }
    return (in_a < end_a) - (in_b < end_b);
}

uint64_t scalar_hash(const struct scalar *scalar, uint64_t seed)
{
    if (scalar->kind == SCALAR_STRING)
        return hash_seeded(scalar->text, scalar->length, seed);
    double nearest = (double)scalar->number + 0.0; /* which turns -0 into 0 */
    double parts[] = {nearest, scalar->number == nearest ? 0 : (double)(scalar->number - nearest)};
    return hash_seeded(parts, sizeof parts, seed + 1 + scalar->kind);
}
