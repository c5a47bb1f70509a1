#include "base/timestamp.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#include "base/clock.h"
#include "base/json/number.h"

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

/* The year 9999 stands for "never" in many databases. By its size alone, such a number would be
 * read in the next smaller unit, as some hours of 1978. A time zone can put it a day into 10000. */
const struct epoch_unit epoch_units[EPOCH_UNITS] = {
    {0, 1e11, 1e6}, {1e11, 1e14, 1e3}, {1e14, 1e17, 1}, {1e17, INFINITY, 1e-3}};

static bool is_end_of_time(double time)
{
    return time >= (double)END_OF_TIME_FIRST && time <= (double)END_OF_TIME_LAST;
}

static int64_t from_epoch(double epoch)
{
    for (int64_t unit = SECOND; unit >= 1; unit /= 1000)
        if (is_end_of_time(epoch * (double)unit))
            return llround(epoch) * unit;
    const struct epoch_unit *unit = epoch_units;
    while (unit < epoch_units + EPOCH_UNITS - 1 && !(fabs(epoch) < unit->to))
        unit++;
    double time = epoch * unit->microseconds;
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

static bool parse_infinity(struct cursor cursor, int64_t *time)
{
    static const char word[] = "infinity";
    bool negative = take(&cursor, "-");
    take(&cursor, "+");
    if (cursor.end - cursor.at != sizeof word - 1 ||
        strncasecmp(cursor.at, word, sizeof word - 1) != 0)
        return false;
    *time = negative ? TIME_ALWAYS : TIME_NEVER;
    return true;
}

bool timestamp_parse(const char *text, size_t length, int64_t *time, struct error *error)
{
    const char *end = text + length;
    int shown = length < 64 ? (int)length : 64;
    double epoch;
    if (parse_infinity((struct cursor){text, end}, time))
        return true;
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
    if (*time > TIMESTAMP_MAX && is_end_of_time((double)*time))
        *time = TIMESTAMP_MAX;
    if (*time < TIMESTAMP_MIN || *time > TIMESTAMP_MAX)
        return FAIL(error, ERROR_INVALID_TIME, "%.*s is outside the years 0000 to 9999", shown,
                    text);
    return true;
}

void timestamp_format_sortable(int64_t time, char out[TIMESTAMP_SIZE])
{
    int fraction = (int)((time % SECOND + SECOND) % SECOND);
    time_t seconds = (time - fraction) / SECOND;
    struct tm date;
    gmtime_r(&seconds, &date);
    size_t used = (size_t)snprintf(out, TIMESTAMP_SIZE, "%04d", date.tm_year + 1900);
    used += strftime(out + used, TIMESTAMP_SIZE - used, "-%m-%dT%H:%M:%S", &date);
    snprintf(out + used, TIMESTAMP_SIZE - used, ".%06dZ", fraction);
}

void timestamp_format(int64_t time, char out[TIMESTAMP_SIZE])
{
    timestamp_format_sortable(time, out);
    if (time % MILLISECOND == 0)
        memcpy(strchr(out, '.') + (time % SECOND ? 4 : 0), "Z", 2);
}
