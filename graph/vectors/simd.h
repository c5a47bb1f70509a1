/* Four numbers at a time, in whatever vector instructions the function is compiled for. Private to
 * graph/. */
#pragma once

#include <stdint.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define ALWAYS_INLINE static inline __attribute__((always_inline))

typedef float floats __attribute__((vector_size(16)));
typedef int32_t integers __attribute__((vector_size(16)));
typedef uint32_t unsigned_integers __attribute__((vector_size(16)));

/* Picks four of the eight lanes. */
#define FLOATS_PICK(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)

ALWAYS_INLINE floats floats_choose(integers condition, floats yes, floats no)
{
    return (floats)((condition & (integers)yes) | (~condition & (integers)no));
}

ALWAYS_INLINE floats floats_lower(floats a, floats b)
{
#ifdef __SSE__
    return __builtin_ia32_minps(a, b);
#else
    return floats_choose(a < b, a, b);
#endif
}

/* A bit for each lane of eight conditions. */
ALWAYS_INLINE uint32_t bits_of_conditions(const integers conditions[8])
{
#ifdef __SSE2__
    uint32_t bits = 0;
    for (int half = 0; half < 2; half++) {
        const integers *four = conditions + 4 * half;
        __m128i first = _mm_packs_epi32((__m128i)four[0], (__m128i)four[1]);
        __m128i second = _mm_packs_epi32((__m128i)four[2], (__m128i)four[3]);
        bits |= (uint32_t)_mm_movemask_epi8(_mm_packs_epi16(first, second)) << 16 * half;
    }
    return bits;
#else
    unsigned_integers bits = {0};
    for (int i = 0; i < 8; i++)
        bits |= (unsigned_integers)conditions[i] & (unsigned_integers){1, 2, 4, 8} << 4 * i;
    return bits[0] | bits[1] | bits[2] | bits[3];
#endif
}

ALWAYS_INLINE floats floats_root(floats a)
{
#ifdef __clang__
    return __builtin_elementwise_sqrt(a);
#elifdef __SSE__
    return __builtin_ia32_sqrtps(a);
#else
    for (int i = 0; i < 4; i++)
        a[i] = __builtin_sqrtf(a[i]);
    return a;
#endif
}
