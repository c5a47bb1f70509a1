/* Sixteen bytes, written as 8-4-4-4-12 hexadecimal digits. */
#pragma once

#include <stdio.h>

enum { UUID_BYTES = 16, UUID_SIZE = 37 };

static inline void uuid_format(const char *bytes, char out[UUID_SIZE])
{
    for (int i = 0, length = 0; i < UUID_BYTES; i++)
        length += snprintf(out + length, 4, "%s%02x", i >= 4 && i <= 10 && i % 2 == 0 ? "-" : "",
                           (unsigned char)bytes[i]);
}
