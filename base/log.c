#include "base/log.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/timestamp.h"
#include "base/utf8.h"

enum { MESSAGE_SIZE = 1024 };

const char *const log_level_names[] = {"error", "warn", "info", "debug", NULL};

static _Atomic enum log_level threshold = LOG_LEVEL_INFO;

void log_set_level(enum log_level level)
{
    threshold = level;
}

/* `out` holds four bytes for each byte of the message. */
static void escape(const char *message, char *out)
{
    for (const char *end = message + strlen(message); message < end;) {
        size_t step = utf8_character(message, end);
        if (step == 0 || (unsigned char)*message < ' ' || *message == 0x7f) {
            out += snprintf(out, 5, "\\x%02x", (unsigned char)*message++);
        } else {
            out = mempcpy(out, message, step);
            message += step;
        }
    }
    *out = '\0';
}

void log_write(enum log_level level, const char *format, ...)
{
    if (level > threshold)
        return;
    char message[MESSAGE_SIZE], escaped[4 * MESSAGE_SIZE], time[TIMESTAMP_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    escape(message, escaped);
    timestamp_format(clock_wall() / MILLISECOND * MILLISECOND, time);
    fprintf(stderr, "%s %-5s %s\n", time, log_level_names[level], escaped);
}

void log_plainly(const char *format, ...)
{
    char message[MESSAGE_SIZE], escaped[4 * MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    escape(message, escaped);
    fprintf(stderr, "%s\n", escaped);
}
