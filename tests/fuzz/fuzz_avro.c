#include "tests/fuzz/binary.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *text = (const char *)data, *zero = memchr(text, 0, size);
    if (zero)
        try_schema(SCHEMA_AVRO, text, zero + 1, size - (size_t)(zero + 1 - text));
    return 0;
}
