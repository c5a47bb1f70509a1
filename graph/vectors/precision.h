/* What is kept of a vector, and its packed form, which is also how a checkpoint holds it.
 *
 *   float32   the values
 *   float16   a power of two as float32, and the values divided by it as IEEE half precision
 *   int8      the lowest and the highest value as float32, and a level between them for each
 *
 * Packing depends on nothing but the vector, so every replica and shard keeps the same values. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/bounds.h"

/* From the most to the least exact. Checkpoints hold these numbers. */
enum precision { PRECISION_FLOAT32, PRECISION_FLOAT16, PRECISION_INT8 };

/* Indexed by precision; ends with NULL. */
extern const char *const precision_names[];

/* Room for a vector in any form. */
union packed_vector {
    float values[MAX_DIM];
    struct {
        float factor;
        uint16_t halves[MAX_DIM];
    } float16;
    struct {
        float low, high;
        int8_t levels[MAX_DIM];
    } int8;
};

float half_to_float(uint16_t half);

size_t packed_size(enum precision precision, size_t dim);

/* The vector is finite. One that is not all zeros stays so. */
void vector_pack(enum precision precision, size_t dim, const float *vector,
                 union packed_vector *packed);

/* Accepts any bytes, but may then give values that are not finite. */
void vector_unpack(enum precision precision, size_t dim, const union packed_vector *packed,
                   float *vector);
