#include "base/json/number.h"

#include <endian.h>
#include <float.h>
#include <math.h>
#include <stdckdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef __SSE2__
#include "base/json/number_sse2.h"
#endif

/* The powers of ten that a double holds exactly. */
enum { EXACT_POWERS = 23 };
static const double powers[EXACT_POWERS] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                            1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                            1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

struct decimal {
    uint64_t digits;
    int64_t exponent;
};

/* Returns whether the eight bytes are all digits, and if so their value. */
static bool eight_digits(const char *at, uint64_t *value)
{
    const uint64_t each = UINT64_C(0x0101010101010101);
    uint64_t word;
    memcpy(&word, at, sizeof word);
    word ^= '0' * each;
    if ((word | (word + 6 * each)) & 0xf0 * each)
        return false;
    /* Little-endian: fold neighbours into pairs, then fours, then all eight. */
    word = (word * 10 + (word >> 8)) & UINT64_C(0x00ff00ff00ff00ff);
    word = (word * 100 + (word >> 16)) & UINT64_C(0x0000ffff0000ffff);
    *value = (word * 10000 + (word >> 32)) & UINT64_C(0xffffffff);
    return true;
}

/* Digits past the nineteenth cannot change a double, so they only move the exponent. */
static inline const char *scan_digits(const char *at, const char *end, struct decimal *decimal)
{
    for (; at < end && is_digit(*at); at++) {
        if (decimal->digits < UINT64_C(1000000000000000000))
            decimal->digits = decimal->digits * 10 + (uint64_t)(*at - '0');
        else
            decimal->exponent++;
    }
    return at;
}

static inline const char *scan_fraction(const char *start, const char *end, struct decimal *decimal)
{
    const char *at = start;
    uint64_t eight;
    while (end - at >= 8 && decimal->digits < UINT64_C(10000000000) && eight_digits(at, &eight)) {
        decimal->digits = decimal->digits * 100000000 + eight;
        at += 8;
    }
    at = scan_digits(at, end, decimal);
    decimal->exponent -= at - start;
    return at > start ? at : NULL;
}

static const char *scan_exponent(const char *at, const char *end, struct decimal *decimal)
{
    bool negative = at < end && *at == '-';
    at += negative || (at < end && *at == '+');
    const char *start = at;
    int64_t exponent = 0;
    for (; at < end && is_digit(*at); at++)
        if (exponent < INT32_MAX)
            exponent = exponent * 10 + *at - '0';
    decimal->exponent += negative ? -exponent : exponent;
    return at > start ? at : NULL;
}

static const char *scan_word(const char *at, const char *end, bool negative, double *value)
{
    if (!negative && end - at >= 3 && memcmp(at, "NaN", 3) == 0) {
        *value = NAN;
        return at + 3;
    }
    if (end - at >= 8 && memcmp(at, "Infinity", 8) == 0) {
        *value = negative ? -INFINITY : INFINITY;
        return at + 8;
    }
    return NULL;
}

static double magnitude(struct decimal decimal)
{
    double digits = (double)decimal.digits;
    if (decimal.exponent <= 0 && decimal.exponent > -EXACT_POWERS)
        return digits / powers[-decimal.exponent];
    return decimal.digits ? digits * pow(10, (double)decimal.exponent) : 0;
}

static inline __attribute__((always_inline)) const char *scan(const char *at, const char *end,
                                                              double *value)
{
    if (at == end)
        return NULL;
    /* The signs in a vector are random, so they are handled without a branch. */
    static const double signs[2] = {1, -1};
    bool negative = *at == '-';
    at += negative;
    if (at == end || !is_digit(*at))
        return scan_word(at, end, negative, value);

    struct decimal decimal = {0};
    at = *at == '0' ? at + 1 : scan_digits(at, end, &decimal);
    if (at < end && *at == '.')
        at = scan_fraction(at + 1, end, &decimal);
    if (at && at < end && (*at | 0x20) == 'e')
        at = scan_exponent(at + 1, end, &decimal);
    *value = magnitude(decimal) * signs[negative];
    return at;
}

const char *number_scan(const char *at, const char *end, double *value)
{
    return scan(at, end, value);
}

/* A division that is good to 64 bits settles the nearest double, unless the number is all but
 * halfway between two. */
const char *number_scan_exact(const char *start, const char *end, long double *value)
{
    bool negative = *start == '-';
    struct decimal decimal = {0};
    const char *point = scan_digits(start + negative, end, &decimal);
    const char *at = point < end && *point == '.' ? scan_fraction(point + 1, end, &decimal) : point;
    int64_t places = at && at > point ? at - point - 1 : 0;
    bool has_dropped_digits = decimal.exponent != -places;
    if (!at || has_dropped_digits || places >= EXACT_POWERS)
        return NULL;
    if (decimal.digits < UINT64_C(1) << DBL_MANT_DIG) { /* then both are exact as doubles */
        double size = (double)decimal.digits / powers[places];
        *value = negative ? -size : size;
        return at;
    }
    *value = negative ? -(long double)decimal.digits : decimal.digits;
    if (!places)
        return at;
    long double quotient = *value / powers[places];
    *value = (double)(quotient * (1 + 0x1p-62L));
    return *value == (double)(quotient * (1 - 0x1p-62L)) ? at : NULL;
}

static inline const char *scan_listed(const char *at, const char *end, double *value)
{
#ifdef __SSE2__
    const char *comma = end - at >= PLAIN_LOOKAHEAD ? scan_plain(at, value) : NULL;
    if (comma)
        return comma;
#endif
    return scan(at, end, value);
}

const char *number_scan_run(const char *at, const char *end, float *values, size_t *count)
{
    for (size_t done = 0;; at += at[1] == ' ' ? 2 : 1) {
        double value;
        at = scan_listed(at, end, &value);
        if (!at)
            return NULL;
        values[done++] = (float)value;
        if (done == *count || end - at < 3 || *at != ',' || at[at[1] == ' ' ? 2 : 1] <= ' ') {
            *count = done;
            return at;
        }
    }
}

bool number_integer(const char *text, size_t length, int64_t *value)
{
    const char *end = text + length;
    bool negative = length > 0 && *text == '-';
    const char *start = text + negative, *at = start;
    int64_t sum = 0;
    for (; at < end && is_digit(*at); at++)
        if (ckd_mul(&sum, sum, 10) || ckd_add(&sum, sum, negative ? '0' - *at : *at - '0'))
            return false;
    if (at == start)
        return false;
    if (end - at > 1 && *at == '.')
        for (at++; at < end && *at == '0';)
            at++;
    *value = sum;
    return at == end;
}

/* Of a number below 10^8, with leading zeros. It is split into halves, quarters and eighths, all
 * within one word, by multiplications that stand for divisions by 100 and by 10. */
static void write_eight_digits(uint64_t number, char *out)
{
    uint64_t halves = number / 10000 | number % 10000 << 32;
    uint64_t hundreds = halves * 10486 >> 20 & UINT64_C(0x0000007f0000007f);
    uint64_t quarters = hundreds | (halves - 100 * hundreds) << 16;
    uint64_t tens = quarters * 103 >> 10 & UINT64_C(0x000f000f000f000f);
    uint64_t word = htole64(tens | (quarters - 10 * tens) << 8 | UINT64_C(0x3030303030303030));
    memcpy(out, &word, sizeof word);
}

/* Writes digits / 10^places without trailing zeros, and may write over more than its length. With
 * any places, the whole part has at most ten digits. */
static size_t format_fixed(uint64_t digits, int places, char *out)
{
    enum { WRITTEN = 24, MOST_DIGITS = 20, EIGHT_DIGITS = 100000000 };
    for (; places > 0 && digits % 10 == 0; places--)
        digits /= 10;
    int count = places + 1;
    while (count < MOST_DIGITS && digits >= (uint64_t)powers[count])
        count++;
    char text[WRITTEN + MOST_DIGITS] = "000000000000000000000000";
    for (char *at = text + WRITTEN; digits; digits /= EIGHT_DIGITS)
        write_eight_digits(digits % EIGHT_DIGITS, at -= 8);
    memcpy(out, text + WRITTEN - count, MOST_DIGITS);
    if (places == 0)
        return (size_t)count;
    out[count - places] = '.';
    memcpy(out + count - places + 1, text + WRITTEN - places, MOST_DIGITS);
    return (size_t)count + 1;
}

size_t number_format_unsigned(uint64_t value, char out[NUMBER_SIZE])
{
    return format_fixed(value, 0, out);
}

size_t number_format(double value, char out[NUMBER_SIZE])
{
    if (value == 0)
        return format_fixed(0, 0, out);
    if (fabs(value) < 1e-9 || fabs(value) >= 1e9)
        return (size_t)snprintf(out, NUMBER_SIZE, "%.9g", value);

    float size = (float)fabs(value);
    int places = 0;
    while (size * powers[places] < 1e5)
        places++;
    /* From six significant digits up; nine always identify a float32. No CPU could predict how many
     * it takes, so there is no branch on that. */
    int more = 0;
    for (int tried = 0; tried < 3; tried++) {
        double power = powers[places + tried];
        more += (more == tried) & ((float)((double)llrint(size * power) / power) != size);
    }
    places += more;
    uint64_t digits = (uint64_t)llrint(size * powers[places]);
    size_t sign = value < 0;
    out[0] = '-';
    return sign + format_fixed(digits, places, out + sign);
}

size_t number_format_exact(double value, bool is_float32, char out[NUMBER_SIZE])
{
    if (!isfinite(value))
        return (size_t)snprintf(out, NUMBER_SIZE, "%s",
                                isnan(value) ? "NaN"
                                : value < 0  ? "-Infinity"
                                             : "Infinity");
    double millionths = rint(fabs(value) * 1e6);
    if (!is_float32 && fabs(value) < 1e9 &&
        millionths / 1e6 == fabs(value)) { /* as most prices are */
        size_t sign = value < 0;
        out[0] = '-';
        return sign + format_fixed((uint64_t)millionths, 6, out + sign);
    }
    if (is_float32)
        return number_format(value, out);
    int length = 0;
    for (int digits = 15; digits <= 17 && (!length || strtod(out, NULL) != value); digits++)
        length = snprintf(out, NUMBER_SIZE, "%.*g", digits, value);
    return (size_t)length;
}

uint64_t number_sortable(double value)
{
    const uint64_t top = UINT64_C(1) << 63;
    uint64_t bits;
    memcpy(&bits, &(double){value + 0.0}, sizeof bits);
    return bits & top ? ~bits : bits | top;
}
