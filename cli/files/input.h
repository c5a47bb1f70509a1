/* A file or standard input, read in pieces. If it is in gzip, it is decompressed. */
#pragma once

#include <stdint.h>
#include <zlib.h>

#include "base/error.h"
#include "base/text.h"

struct input {
    const char *name; /* for messages */
    int file;
    uint64_t size, consumed; /* the size is 0 if it is not known */
    bool ended;
    struct text raw, converted; /* the former is read and not yet handed over */
    size_t handed;
    const char *utf16; /* its kind, or NULL */
    void *mapped;

    z_stream *gzip; /* or NULL */
    struct text compressed;
    bool in_member; /* of the gzip file, which must not end there */

    struct text ahead; /* UTF-8 that has been looked at, and not yet handed over */
    bool has_ahead;
};

/* "-" is standard input. Reads the first few bytes into `raw`, for a look at what kind of file it
 * is. Call input_close() whether or not it succeeds. */
bool input_open(struct input *input, const char *path, struct error *error);
void input_close(struct input *input);

/* The next piece as UTF-8, without any byte-order mark. It is empty only at the end. */
bool input_text(struct input *input, const char **bytes, size_t *length, struct error *error);

/* Without handing it over: the text from its first character that is no white space, to at least
 * the end of that many lines, or all of it. It stops early after an opening [, and at 2 MiB. */
bool input_peek(struct input *input, unsigned lines, const char **bytes, size_t *length,
                struct error *error);

/* The same, for all of the text. */
bool input_peek_all(struct input *input, const char **bytes, size_t *length, struct error *error);

/* In place of any text: all of its bytes. */
bool input_whole(struct input *input, const char **bytes, size_t *length, struct error *error);
