/* The AVX-512 kernels on SIMDe's portable intrinsics, so that their logic is tested on any CPU.
 * The few that this version of SIMDe lacks are written out from Intel's descriptions. */
#include <string.h>

#define SIMDE_NO_NATIVE
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

#include "graph/vectors/expand.h"

typedef simde__mmask16 lane_mask;

static __m512i load_lanes(lane_mask lanes, const void *memory)
{
    int32_t values[16] = {0};
    for (size_t i = 0; i < 16; i++)
        if (lanes >> i & 1)
            memcpy(&values[i], (const char *)memory + 4 * i, 4);
    return _mm512_loadu_si512(values);
}

static __m512i add_byte_products(__m512i sums, __m512i unsigned_bytes, __m512i signed_bytes)
{
    int32_t out[16];
    uint8_t a[64];
    int8_t b[64];
    memcpy(out, &sums, 64);
    memcpy(a, &unsigned_bytes, 64);
    memcpy(b, &signed_bytes, 64);
    for (int i = 0; i < 64; i++)
        out[i / 4] += a[i] * b[i];
    return _mm512_loadu_si512(out);
}

static float sum_floats(__m512 lanes)
{
    float values[16], sum = 0;
    memcpy(values, &lanes, 64);
    for (int i = 0; i < 16; i++)
        sum += values[i];
    return sum;
}

static __m512 convert_halves(__m256i packed)
{
    uint16_t halves[16];
    float values[16];
    memcpy(halves, &packed, sizeof halves);
    expand_halves(halves, 1, values, 16);
    return _mm512_loadu_ps(values);
}

/* NOLINTBEGIN(bugprone-reserved-identifier,bugprone-suspicious-include) */
#undef _mm512_maskz_loadu_epi32
#undef _mm512_maskz_loadu_ps
#undef _mm512_dpbusd_epi32
#undef _mm512_reduce_add_ps
#undef _mm512_cvtph_ps
#define _mm512_cvtph_ps convert_halves
#define __mmask16 lane_mask
#define _mm512_maskz_loadu_epi32 load_lanes
#define _mm512_maskz_loadu_ps(lanes, memory) _mm512_castsi512_ps(load_lanes(lanes, memory))
#define _mm512_dpbusd_epi32 add_byte_products
#define _mm512_reduce_add_ps sum_floats

#define AVX512_EMULATED
#define TARGET
#define kernels_avx512 kernels_avx512_emulated
#include "graph/vectors/kernels_avx512.c"
/* NOLINTEND(bugprone-reserved-identifier,bugprone-suspicious-include) */
