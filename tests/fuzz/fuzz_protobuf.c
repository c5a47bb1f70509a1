/* After a line feed, the schema is a descriptor. Otherwise it is the text of a .proto file. */
#include "base/base64.h"
#include "tests/fuzz/binary.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *text = (const char *)data, *zero = memchr(text, 0, size);
    if (!zero)
        return 0;
    struct text encoded = {0};
    if (*text == '\n')
        base64_encode(&encoded, text, (size_t)(zero - text));
    text_append(&encoded, "", 1);
    try_schema(SCHEMA_PROTOBUF, *text == '\n' ? encoded.bytes : text, zero + 1,
               size - (size_t)(zero + 1 - text));
    text_free(&encoded);
    return 0;
}
