/* Small files, read and written whole. */
#pragma once

#include "base/error.h"
#include "base/text.h"

enum { SMALL_FILE_BYTES = 1 << 20 };

/* Fills an empty text. */
bool file_read_bytes(const char *path, size_t max_bytes, struct text *contents,
                     struct error *error);

/* The first line, or as much of it as fits. It allocates no text, so it suits /proc and /sys. */
bool file_read_line(const char *path, char *line, int size);

/* Puts the bytes in the file's place, so that after a crash it is either the old or the new. */
bool file_replace(const char *path, const struct text *contents, struct error *error);

/* Fills an empty text with up to 1 MiB, as UTF-8 and with a NUL after its length, however it was
 * saved. Fails with ERROR_USAGE, and does not name the file. */
bool file_read_text(const char *path, struct text *contents, struct error *error);

/* The same, for the file that a setting names. Under systemd, a relative path may name a
 * credential. The message names the setting and the file. */
bool file_read_secret(const char *setting, const char *path, struct text *contents,
                      struct error *error);
