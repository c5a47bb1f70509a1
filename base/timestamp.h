/* Times as text, for the years 0000 to 9999. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

enum { TIMESTAMP_SIZE = 40 };

/* Reads RFC 3339 and its common relatives (a space for the T, no seconds, a date alone, a zone
 * as +02 or +0200, no zone for UTC), or an epoch number whose size tells its unit. */
bool timestamp_parse(const char *text, size_t length, int64_t *time, struct error *error);

/* Writes RFC 3339 in UTC, with 0, 3 or 6 fraction digits. */
void timestamp_format(int64_t time, char out[TIMESTAMP_SIZE]);
