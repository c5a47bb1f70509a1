#include "base/base64.h"

#include <stdint.h>
#include <string.h>

/* Each digit's value plus one; zero for anything else. */
#define RUN2(c, v) [c] = (v) + 1, [(c) + 1] = (v) + 2
#define RUN8(c, v) \
    RUN2(c, v), RUN2((c) + 2, (v) + 2), RUN2((c) + 4, (v) + 4), RUN2((c) + 6, (v) + 6)
#define RUN10(c, v) RUN8(c, v), RUN2((c) + 8, (v) + 8)
#define RUN26(c, v) RUN8(c, v), RUN8((c) + 8, (v) + 8), RUN10((c) + 16, (v) + 16)
static const uint8_t digits[256] = {
    RUN26('A', 0), RUN26('a', 26), RUN10('0', 52), ['+'] = 63, ['-'] = 63, ['/'] = 64, ['_'] = 64,
};

bool base64_decode(const char *text, void *out, size_t capacity, size_t *size)
{
    uint8_t *bytes = out;
    uint32_t pending = 0;
    unsigned bits = 0;
    size_t count = 0;
    for (;; text++) {
        uint32_t digit = digits[(uint8_t)*text];
        if (!digit) {
            if (*text == '\n' || *text == '\r')
                continue;
            break;
        }
        pending = pending << 6 | (digit - 1);
        bits += 6;
        if (bits >= 8) {
            bits -= 8;
            if (count < capacity)
                bytes[count] = (uint8_t)(pending >> bits);
            count++;
        }
    }
    *size = count;
    return bits != 6 && text[strspn(text, "=\r\n")] == '\0';
}

void base64_encode(struct text *out, const void *bytes, size_t size)
{
    static const char alphabet[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    for (size_t at = 0; at < size; at += 3) {
        uint8_t three[3] = {0};
        size_t count = size - at < 3 ? size - at : 3;
        memcpy(three, (const char *)bytes + at, count);
        uint32_t bits = (uint32_t)(three[0] << 16 | three[1] << 8 | three[2]);
        char four[4] = {'=', '=', '=', '='};
        for (size_t i = 0; i <= count; i++)
            four[i] = alphabet[bits >> (18 - 6 * i) & 63];
        text_append(out, four, sizeof four);
    }
}
