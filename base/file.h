/* Small text files that people write. */
#pragma once

#include "base/error.h"
#include "base/text.h"

/* Fills an empty text with up to 1 MiB, as UTF-8 and with a NUL after its length, however it was
 * saved. Fails with ERROR_USAGE, and does not name the file. */
bool file_read_text(const char *path, struct text *contents, struct error *error);
