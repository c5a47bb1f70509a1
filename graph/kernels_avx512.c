/* AVX-512 with VNNI. The tests also build this file on emulated intrinsics, for CPUs without it. */
#include "graph/kernels.h"

#ifndef AVX512_EMULATED
#include <immintrin.h>
#define TARGET __attribute__((target("avx512f,avx512bw,avx512vnni")))
#endif

static bool supported(void)
{
    return __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vnni");
}

/* Selects the first `count` of sixteen 32-bit lanes. */
static inline __mmask16 first_lanes(size_t count)
{
    return (__mmask16)(count < 16 ? (1U << count) - 1 : 0xffff);
}

TARGET static inline __m512 accumulate(__m512 sum, const float *a, const float *b, __mmask16 lanes,
                                       bool difference)
{
    __m512 x = _mm512_maskz_loadu_ps(lanes, a), y = _mm512_maskz_loadu_ps(lanes, b);
    if (difference)
        x = y = _mm512_sub_ps(x, y);
    return _mm512_fmadd_ps(x, y, sum);
}

TARGET static inline __attribute__((always_inline)) float reduce(const float *a, const float *b,
                                                                 size_t dim, bool difference)
{
    __m512 even = _mm512_setzero_ps(), odd = even;
    size_t i = 0;
    for (; i + 32 <= dim; i += 32) {
        even = accumulate(even, a + i, b + i, 0xffff, difference);
        odd = accumulate(odd, a + i + 16, b + i + 16, 0xffff, difference);
    }
    for (; i < dim; i += 16)
        even = accumulate(even, a + i, b + i, first_lanes(dim - i), difference);
    return _mm512_reduce_add_ps(_mm512_add_ps(even, odd));
}

TARGET static float dot(const float *a, const float *b, size_t dim)
{
    return reduce(a, b, dim, false);
}

TARGET static float squared_distance(const float *a, const float *b, size_t dim)
{
    return reduce(a, b, dim, true);
}

/* VNNI multiplies unsigned by signed bytes. Flipping a code's top bit adds 128 to it, and the
 * surplus, 128 times the probe's sum, is the same for all four. */
TARGET static void code_dots(const int8_t *probe, const int8_t *const codes[4], size_t length,
                             int32_t dots[4])
{
    const __m512i top_bit = _mm512_set1_epi8(-128);
    __m512i surplus = _mm512_setzero_si512(), sums[4] = {surplus, surplus, surplus, surplus};
    for (size_t i = 0; i < length; i += 64) {
        __mmask16 lanes = first_lanes((length - i) / 4);
        __m512i signed_probe = _mm512_maskz_loadu_epi32(lanes, probe + i);
        surplus = _mm512_dpbusd_epi32(surplus, top_bit, signed_probe);
        for (int c = 0; c < 4; c++) {
            __m512i code = _mm512_xor_si512(_mm512_maskz_loadu_epi32(lanes, codes[c] + i), top_bit);
            sums[c] = _mm512_dpbusd_epi32(sums[c], code, signed_probe);
        }
    }
    for (int c = 0; c < 4; c++)
        dots[c] = _mm512_reduce_add_epi32(_mm512_sub_epi32(sums[c], surplus));
}

const struct kernels kernels_avx512 = {"avx512", supported, dot, squared_distance, code_dots};
