/* One line an entry, on standard error. Any thread may log. Control characters and broken UTF-8
 * are escaped, so text from outside cannot forge a line. */
#pragma once

enum log_level { LOG_LEVEL_ERROR, LOG_LEVEL_WARN, LOG_LEVEL_INFO, LOG_LEVEL_DEBUG };

/* Indexed by level; ends with NULL. */
extern const char *const log_level_names[];

void log_set_level(enum log_level level);

__attribute__((format(printf, 2, 3))) void log_write(enum log_level level, const char *format, ...);

/* For a command's report to its user: escaped alike, but with no time or level, and never left out.
 */
__attribute__((format(printf, 1, 2))) void log_plainly(const char *format, ...);

#define log_error(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warn(...) log_write(LOG_LEVEL_WARN, __VA_ARGS__)
#define log_info(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_write(LOG_LEVEL_DEBUG, __VA_ARGS__)
