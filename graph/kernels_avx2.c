/* AVX2 with FMA. Only the marked functions use them, so the binary runs on any x86-64. */
#include "graph/kernels.h"

#include <immintrin.h>

#define TARGET __attribute__((target("avx2,fma")))

static bool supported(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}

TARGET static inline __m256 accumulate(__m256 sum, __m256 a, __m256 b, bool difference)
{
    if (difference)
        a = b = _mm256_sub_ps(a, b);
    return _mm256_fmadd_ps(a, b, sum);
}

TARGET static inline __attribute__((always_inline)) float reduce(const float *a, const float *b,
                                                                 size_t dim, bool difference)
{
    __m256 sums[4] = {0};
    size_t i = 0;
    for (; i + 32 <= dim; i += 32)
        for (size_t j = 0; j < 4; j++)
            sums[j] = accumulate(sums[j], _mm256_loadu_ps(a + i + 8 * j),
                                 _mm256_loadu_ps(b + i + 8 * j), difference);
    for (; i + 8 <= dim; i += 8)
        sums[0] = accumulate(sums[0], _mm256_loadu_ps(a + i), _mm256_loadu_ps(b + i), difference);
    if (i < dim) {
        __m256i mask = _mm256_cmpgt_epi32(_mm256_set1_epi32((int)(dim - i)),
                                          _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
        sums[1] = accumulate(sums[1], _mm256_maskload_ps(a + i, mask),
                             _mm256_maskload_ps(b + i, mask), difference);
    }
    __m256 all = _mm256_add_ps(_mm256_add_ps(sums[0], sums[1]), _mm256_add_ps(sums[2], sums[3]));
    __m128 half = _mm_add_ps(_mm256_castps256_ps128(all), _mm256_extractf128_ps(all, 1));
    half = _mm_add_ps(half, _mm_movehl_ps(half, half));
    return _mm_cvtss_f32(_mm_add_ss(half, _mm_movehdup_ps(half)));
}

TARGET static float dot(const float *a, const float *b, size_t dim)
{
    return reduce(a, b, dim, false);
}

TARGET static float squared_distance(const float *a, const float *b, size_t dim)
{
    return reduce(a, b, dim, true);
}

/* The byte multiply wants one side unsigned, so the probe's signs move to the code. Two products
 * of at most 127 * 127 fit its 16-bit sums without saturating. */
TARGET static inline __m256i add_products(__m256i sum, __m256i probe, __m256i code)
{
    __m256i pairs = _mm256_maddubs_epi16(_mm256_abs_epi8(probe), _mm256_sign_epi8(code, probe));
    return _mm256_add_epi32(sum, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
}

TARGET static inline __m256i load32(const int8_t *bytes)
{
    return _mm256_loadu_si256((const __m256i *)bytes);
}

TARGET static inline __m256i load16(const int8_t *bytes)
{
    return _mm256_zextsi128_si256(_mm_loadu_si128((const __m128i *)bytes));
}

TARGET static void code_dots(const int8_t *probe, const int8_t *const codes[4], size_t length,
                             int32_t dots[4])
{
    __m256i sums[4] = {0};
    size_t i = 0;
    for (; i + 32 <= length; i += 32)
        for (int c = 0; c < 4; c++)
            sums[c] = add_products(sums[c], load32(probe + i), load32(codes[c] + i));
    if (i < length)
        for (int c = 0; c < 4; c++)
            sums[c] = add_products(sums[c], load16(probe + i), load16(codes[c] + i));
    __m256i all =
        _mm256_hadd_epi32(_mm256_hadd_epi32(sums[0], sums[1]), _mm256_hadd_epi32(sums[2], sums[3]));
    _mm_storeu_si128((__m128i *)dots,
                     _mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256(all, 1)));
}

const struct kernels kernels_avx2 = {"avx2", supported, dot, squared_distance, code_dots};
