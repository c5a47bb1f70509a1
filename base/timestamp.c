#include "base/timestamp.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "base/clock.h"
#include "base/json/number.h"

#define EARLIEST (INT64_C(-62167219200) * SECOND)   /* 0000-01-01 */
#define LATEST (INT64_C(253402300800) * SECOND - 1) /* the end of 9999 */

struct cursor {
    const char *at, *end;
};

static bool take(struct cursor *cursor, const char *choices)
{
    if (cursor->at == cursor->end || !*cursor->at || !strchr(choices, *cursor->at))
        return false;
    cursor->at++;
    return true;
}

static bool take_digits(struct cursor *cursor, int count, int max, int *value)
{
    if (cursor->end - cursor->at < count)
        return false;
    int sum = 0;
    for (int i = 0; i < count; i++) {
        if (!is_digit(cursor->at[i]))
            return false;
        sum = sum * 10 + cursor->at[i] - '0';
    }
    cursor->at += count;
    *value = sum;
    return sum <= max;
}

static bool take_date(struct cursor *cursor, int64_t *time)
{
    int year, month, day;
    if (!take_digits(cursor, 4, 9999, &year) || !take(cursor, "-") ||
        !take_digits(cursor, 2, 12, &month) || !take(cursor, "-") ||
        !take_digits(cursor, 2, 31, &day))
        return false;
    struct tm date = {.tm_year = year - 1900, .tm_mon = month - 1, .tm_mday = day};
    *time = timegm(&date) * SECOND;
    return date.tm_mon == month - 1; /* timegm turns February 30 into a day of March */
}

static bool take_time_of_day(struct cursor *cursor, int64_t *time)
{
    int hour, minute, second = 0, digit;
    if (!take_digits(cursor, 2, 23, &hour) || !take(cursor, ":") ||
        !take_digits(cursor, 2, 59, &minute))
        return false;
    bool has_seconds = take(cursor, ":");
    if (has_seconds && !take_digits(cursor, 2, 60, &second))
        return false;
    *time += hour * HOUR + minute * MINUTE + second * SECOND;
    if (!has_seconds || !take(cursor, ".,"))
        return true;
    const char *fraction = cursor->at;
    for (int64_t unit = SECOND / 10; take_digits(cursor, 1, 9, &digit); unit /= 10)
        *time += digit * unit;
    return cursor->at > fraction;
}

static bool take_zone(struct cursor *cursor, int64_t *time)
{
    take(cursor, " ");
    if (cursor->at == cursor->end || take(cursor, "Zz"))
        return true;
    int sign = *cursor->at == '-' ? -1 : 1, hours, minutes = 0;
    if (!take(cursor, "+-") || !take_digits(cursor, 2, 23, &hours))
        return false;
    if ((take(cursor, ":") || cursor->at < cursor->end) && !take_digits(cursor, 2, 59, &minutes))
        return false;
    *time -= sign * (hours * HOUR + minutes * MINUTE);
    return true;
}

static bool parse_calendar(struct cursor cursor, int64_t *time)
{
    if (!take_date(&cursor, time))
        return false;
    if (take(&cursor, "Tt ") && !(take_time_of_day(&cursor, time) && take_zone(&cursor, time)))
        return false;
    return cursor.at == cursor.end;
}

static int64_t from_epoch(double epoch)
{
    double size = fabs(epoch);
    double time = epoch * (size < 1e11 ? 1e6 : size < 1e14 ? 1e3 : size < 1e17 ? 1 : 1e-3);
    return fabs(time) < 1e18 ? llround(time) : TIME_NEVER;
}

/* Such as 03/04/2099 or 3.4.99, which one country reads as March and another as April. */
static bool has_year_last(struct cursor cursor)
{
    for (int part = 0, digit; part < 2; part++) {
        if (!take_digits(&cursor, 1, 9, &digit))
            return false;
        take_digits(&cursor, 1, 9, &digit);
        if (!take(&cursor, "/.-"))
            return false;
    }
    return true;
}

bool timestamp_parse(const char *text, size_t length, int64_t *time, struct error *error)
{
    const char *end = text + length;
    int shown = length < 64 ? (int)length : 64;
    double epoch;
    if (number_scan(text, end, &epoch) == end)
        *time = from_epoch(epoch);
    else if (has_year_last((struct cursor){text, end}))
        return FAIL(error, ERROR_INVALID_TIME,
                    "\"%.*s\" is ambiguous, since day and month can come in either order; "
                    "write RFC 3339, as in 2027-01-31T00:00:00Z",
                    shown, text);
    else if (!parse_calendar((struct cursor){text, end}, time))
        return FAIL(error, ERROR_INVALID_TIME,
                    "\"%.*s\" is not an RFC 3339 time (2027-01-31T00:00:00Z) or an epoch number",
                    shown, text);
    if (*time < EARLIEST || *time > LATEST)
        return FAIL(error, ERROR_INVALID_TIME, "%.*s is outside the years 0000 to 9999", shown,
                    text);
    return true;
}

void timestamp_format(int64_t time, char out[TIMESTAMP_SIZE])
{
    int fraction = (int)((time % SECOND + SECOND) % SECOND);
    time_t seconds = (time - fraction) / SECOND;
    struct tm date;
    gmtime_r(&seconds, &date);
    size_t used = (size_t)snprintf(out, TIMESTAMP_SIZE, "%04d", date.tm_year + 1900);
    used += strftime(out + used, TIMESTAMP_SIZE - used, "-%m-%dT%H:%M:%S", &date);
    if (fraction == 0)
        snprintf(out + used, TIMESTAMP_SIZE - used, "Z");
    else if (fraction % 1000 == 0)
        snprintf(out + used, TIMESTAMP_SIZE - used, ".%03dZ", fraction / 1000);
    else
        snprintf(out + used, TIMESTAMP_SIZE - used, ".%06dZ", fraction);
}
