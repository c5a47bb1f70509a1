/* Decimal numbers, read and written several times faster than strtod and printf do it.
 * Text is given by its bounds and needs no NUL. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { NUMBER_SIZE = 32 };

static inline bool is_digit(char c)
{
    return (unsigned char)(c - '0') < 10;
}

/* Reads one JSON number, or the NaN, Infinity and -Infinity that Python writes. Returns its end,
 * or NULL if there is none. The value is good to a few units in a double's last place. */
const char *number_scan(const char *at, const char *end, double *value);

/* Reads the digits of a valid number, up to any exponent: an integer as it is, and a fraction as
 * the nearest double. Returns their end, or NULL where it takes strtod() to be exact, as past 19
 * digits. */
const char *number_scan_exact(const char *start, const char *end, long double *value);

/* Reads from one to `*count` numbers, for as long as only a comma, or that and a space, parts them.
 * Leaves in `*count` how many there were. Returns the end of the last, or NULL at a non-number. */
const char *number_scan_run(const char *at, const char *end, float *values, size_t *count);

/* Reads a whole text as an exact integer. "3.0" is one; "3.5" and "3e2" are not. */
bool number_integer(const char *text, size_t length, int64_t *value);

/* Writes a finite value with the digits that identify the nearest float32. These three return the
 * length, and may write zeros after it. */
size_t number_format(double value, char out[NUMBER_SIZE]);

/* Writes few digits that give back the same float32 or float64, or else NaN or Infinity. */
size_t number_format_exact(double value, bool is_float32, char out[NUMBER_SIZE]);

size_t number_format_unsigned(uint64_t value, char out[NUMBER_SIZE]);

/* An integer that sorts as the number does. The two zeros give the same. */
uint64_t number_sortable(double value);
