#include "graph/vectors/precision.h"

#include <math.h>
#include <string.h>

#include "graph/vectors/expand.h"
#include "graph/vectors/quantise.h"

const char *const precision_names[] = {"float32", "float16", "int8", NULL};

#define LARGEST_PACKED 0x1.ffcp127F /* anything above would round up to infinity */

size_t packed_size(enum precision precision, size_t dim)
{
    if (precision == PRECISION_FLOAT32)
        return dim * sizeof(float);
    return precision == PRECISION_FLOAT16 ? sizeof(float) + dim * sizeof(uint16_t)
                                          : sizeof(struct range) + dim;
}

float half_to_float(uint16_t half)
{
    float value;
    expand_halves(&half, 1, &value, 1);
    return value;
}

static uint32_t bits_of(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* To the nearest, and ties to even. Adding 0.5 rounds a subnormal half at its last place. */
static uint16_t half_of(float value)
{
    uint32_t bits = bits_of(fabsf(value));
    uint32_t subnormal = bits_of(fabsf(value) + 0.5F) - bits_of(0.5F);
    uint32_t normal = (bits + 0xfff + (bits >> 13 & 1) - (112U << 23)) >> 13;
    return (uint16_t)((bits < 113U << 23 ? subnormal : normal) | (bits_of(value) >> 16 & 0x8000));
}

/* The factor puts the largest value near the top of half precision's range. So nothing overflows,
 * and values that were float16 to begin with come back unchanged. */
static void pack_halves(size_t dim, const float *vector, union packed_vector *packed)
{
    struct range range = range_of(vector, dim);
    float largest = fmaxf(fabsf(range.low), fabsf(range.high));
    int exponent = largest >= 0x1p-112F ? ilogbf(largest) - 14 : -126;
    float inverse = ldexpf(1, -exponent);
    packed->float16.factor = ldexpf(1, exponent);
    for (size_t i = 0; i < dim; i++) {
        float below = vector[i] < LARGEST_PACKED ? vector[i] : LARGEST_PACKED;
        packed->float16.halves[i] =
            half_of((below > -LARGEST_PACKED ? below : -LARGEST_PACKED) * inverse);
    }
}

void vector_pack(enum precision precision, size_t dim, const float *vector,
                 union packed_vector *packed)
{
    if (precision == PRECISION_FLOAT32) {
        memcpy(packed->values, vector, dim * sizeof *vector);
    } else if (precision == PRECISION_FLOAT16) {
        pack_halves(dim, vector, packed);
    } else {
        struct range range = quantise(vector, dim, packed->int8.levels);
        packed->int8.low = range.low;
        packed->int8.high = range.high;
    }
}

void vector_unpack(enum precision precision, size_t dim, const union packed_vector *packed,
                   float *vector)
{
    if (precision == PRECISION_FLOAT32)
        memcpy(vector, packed->values, dim * sizeof *vector);
    else if (precision == PRECISION_FLOAT16)
        expand_halves(packed->float16.halves, packed->float16.factor, vector, dim);
    else
        dequantise(packed->int8.levels, dim, (struct range){packed->int8.low, packed->int8.high},
                   vector);
}
