/* A file or standard input, read in pieces. */
#pragma once

#include <stdint.h>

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
};

/* "-" is standard input. Reads the first few bytes into `raw`, for a look at what kind of file it
 * is. Call input_close() whether or not it succeeds. */
bool input_open(struct input *input, const char *path, struct error *error);
void input_close(struct input *input);

/* The next piece as UTF-8, without any byte-order mark. It is empty only at the end. */
bool input_text(struct input *input, const char **bytes, size_t *length, struct error *error);

/* In place of that: all of its bytes. */
bool input_whole(struct input *input, const char **bytes, size_t *length, struct error *error);
