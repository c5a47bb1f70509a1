/* From a stored vector to its float32 values. It is inline, so that each set of kernels compiles it
 * with its own instructions. All must give the very same values. Private to graph/. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "base/bounds.h"
#include "graph/vectors/quantise.h"
#include "graph/vectors/simd.h"

/* For CPUs with no instruction for it, and for what is left over after their last full vector. */
ALWAYS_INLINE void expand_halves(const uint16_t *restrict halves, float factor, float *restrict out,
                                 size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint32_t bits = (uint32_t)(halves[i] & 0x8000) << 16 | (uint32_t)(halves[i] & 0x7fff) << 13;
        float value;
        if ((halves[i] & 0x7c00) == 0x7c00) /* not finite */
            bits |= 0x7f800000;
        memcpy(&value, &bits, sizeof value);
        out[i] = value * 0x1p112F * factor;
    }
}

struct half_sums {
    float sum;     /* of the products with another vector, or of the squared differences from it */
    float squares; /* of the halves' own values */
};

/* Adds to the sums, one value at a time. */
ALWAYS_INLINE struct half_sums add_halves(struct half_sums sums, const float *a,
                                          const uint16_t *halves, float factor, size_t count,
                                          bool difference)
{
    for (size_t i = 0; i < count; i++) {
        float value;
        expand_halves(halves + i, factor, &value, 1);
        sums.sum += difference ? (a[i] - value) * (a[i] - value) : a[i] * value;
        sums.squares += value * value;
    }
    return sums;
}

ALWAYS_INLINE float regrid_level(struct regrid regrid, int32_t code, float centre)
{
    const float rounder = 0x1.8p23F; /* a sum with it has no fraction */
    float level = regrid.gain * (float)(code - 128) + regrid.centre_gain * centre + regrid.offset;
    float shifted = level + rounder;
    return shifted - rounder;
}

/* Two runs of nibbles, as split_nibbles() makes them, to twice `length` values. */
ALWAYS_INLINE void expand_nibbles(const uint8_t *restrict high, const uint8_t *restrict low,
                                  size_t length, struct regrid regrid, struct steps steps,
                                  float *restrict out)
{
    uint8_t codes[MAX_DIM];
    for (size_t i = 0; i < length; i++) {
        codes[i] = (uint8_t)(high[i] << 4 | (low[i] & 15));
        codes[length + i] = (uint8_t)((high[i] & 0xf0) | low[i] >> 4);
    }
    for (size_t i = 0; i < 2 * length; i++)
        out[i] = value_at(steps, regrid_level(regrid, codes[i], regrid.centre[i]));
}
