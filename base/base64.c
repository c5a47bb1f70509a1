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

typedef int8_t characters __attribute__((vector_size(16)));
typedef uint32_t quartets __attribute__((vector_size(16)));

#if defined(__x86_64__)
#define SHUFFLES __attribute__((target("ssse3")))
#define HAS_SHUFFLES __builtin_cpu_supports("ssse3")
#else
#define SHUFFLES
#define HAS_SHUFFLES true
#endif

/* The three low bytes of each quartet, highest first. */
#define IN_ORDER 2, 1, 0, 6, 5, 4, 10, 9, 8, 14, 13, 12, 15, 15, 15, 15
#ifdef __clang__
#define PACK(bytes) __builtin_shufflevector(bytes, bytes, IN_ORDER)
#else
#define PACK(bytes) __builtin_shuffle(bytes, (characters){IN_ORDER})
#endif

/* Decodes sixteen characters at a time to twelve bytes, in vector instructions, for as long as they
 * are of the standard alphabet and there is room for sixteen. Returns how many times. */
SHUFFLES static size_t decode_blocks(const char *text, size_t length, uint8_t *out, size_t capacity)
{
    size_t blocks = 0;
    for (; 16 * blocks + 16 <= length && 12 * blocks + 16 <= capacity; blocks++) {
        characters in;
        memcpy(&in, text + 16 * blocks, sizeof in);
        characters upper = (in > 'A' - 1) & (in < 'Z' + 1), lower = (in > 'a' - 1) & (in < 'z' + 1);
        characters digit = (in > '0' - 1) & (in < '9' + 1), plus = in == '+', slash = in == '/';
        characters known = upper | lower | digit | plus | slash;
        uint64_t halves[2];
        memcpy(halves, &known, sizeof halves);
        if ((halves[0] & halves[1]) != UINT64_MAX)
            break;
        quartets six =
            (quartets)(in + ((upper & -'A') | (lower & (26 - 'a')) | (digit & (52 - '0')) |
                             (plus & (62 - '+')) | (slash & (63 - '/'))));
        quartets twelve = (six & 0x3f003f) << 6 | (six >> 8 & 0x3f003f);
        characters bytes = (characters)((twelve & 0xffff) << 12 | twelve >> 16);
        bytes = PACK(bytes);
        memcpy(out + 12 * blocks, &bytes, sizeof bytes);
    }
    return blocks;
}

bool base64_decode(const char *text, void *out, size_t capacity, size_t *size)
{
    uint8_t *bytes = out;
    uint32_t pending = 0;
    unsigned bits = 0;
    size_t blocks = HAS_SHUFFLES ? decode_blocks(text, strlen(text), bytes, capacity) : 0;
    size_t count = 12 * blocks;
    text += 16 * blocks;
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
