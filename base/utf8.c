#include "base/utf8.h"

#include <iconv.h>
#include <stdint.h>

size_t utf8_character(const char *at, const char *end)
{
    static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    unsigned char lead = (unsigned char)*at;
    if (lead < 0x80)
        return 1;
    size_t length = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
    if (lead < 0xc0 || lead > 0xf4 || (size_t)(end - at) < length)
        return 0;
    uint32_t point = lead & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (at[i] & 0x3f);
    }
    bool surrogate = point >= 0xd800 && point <= 0xdfff;
    return point < smallest[length] || point > 0x10ffff || surrogate ? 0 : length;
}

bool utf8_valid(const char *bytes, size_t length)
{
    for (const char *end = bytes + length; bytes < end;) {
        size_t step = utf8_character(bytes, end);
        if (!step)
            return false;
        bytes += step;
    }
    return true;
}

/* Without a mark, UTF-16 shows in the zero halves of its first two characters, which are ASCII in
 * nearly all that is read here. */
const char *utf16_kind(const char *bytes, size_t length)
{
    if (length < 4)
        return NULL;
    if (memcmp(bytes, "\xff\xfe", 2) == 0 || (bytes[0] && !bytes[1] && bytes[2] && !bytes[3]))
        return "UTF-16LE";
    if (memcmp(bytes, "\xfe\xff", 2) == 0 || (!bytes[0] && bytes[1] && !bytes[2] && bytes[3]))
        return "UTF-16BE";
    return NULL;
}

bool utf8_from_encoding(const char *kind, const char *bytes, size_t length, struct text *out,
                        struct error *error)
{
    size_t capacity = length * 3, left = capacity;
    text_clear(out);
    char *to = text_room(out, capacity), *from = (char *)bytes;
    if (!to)
        return FAIL_MEMORY(error);
    iconv_t converter = iconv_open("UTF-8", kind);
    if ((intptr_t)converter == -1)
        return FAIL(error, ERROR_INVALID_JSON, "the text is %s; save it as UTF-8", kind);
    bool whole = iconv(converter, &from, &length, &to, &left) != (size_t)-1;
    iconv_close(converter);
    out->length = capacity - left;
    return whole || FAIL(error, ERROR_INVALID_JSON, "the text starts as %s but is not", kind);
}

bool utf8_from_any(const char **bytes, size_t *length, struct text *spare, struct error *error)
{
    const char *kind = utf16_kind(*bytes, *length);
    if (kind) {
        if (!utf8_from_encoding(kind, *bytes, *length, spare, error))
            return false;
        *bytes = spare->bytes;
        *length = spare->length;
    }
    if (*length >= 3 && memcmp(*bytes, "\xef\xbb\xbf", 3) == 0) {
        *bytes += 3;
        *length -= 3;
    }
    return true;
}
