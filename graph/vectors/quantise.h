/* Scalar quantisation of a vector to 8-bit levels, and those as two runs of nibbles. As in LVQ,
 * each vector has its own scale; unlike it, no mean of the data is taken off. Private to graph/. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* A vector with larger values is scaled down to this, which keeps every estimate finite. */
#define CODE_LARGEST 1e15F

enum { COARSE_STEP = 16 }; /* fine steps in a step of the high nibble */

/* Value i of a vector is, near enough, mean / sqrt(dim) + step * (level[i] - sum / sqrt(dim)).
 * Keeping the mean apart stops a common offset from eating the precision of the rest. */
struct scale {
    float step, mean, sum;
    float spread; /* the squared length, less the mean */
};

/* The bytes in a run of nibbles. There are twice as many levels, those past `dim` being zero. */
static inline size_t code_run_length(size_t dim)
{
    return (dim + 31) / 32 * 16;
}

/* Encodes `factor` times the vector. */
struct scale quantise(const float *vector, size_t dim, double factor, int8_t *levels);

/* Returns the scale that goes with the high nibbles alone. */
struct scale split_nibbles(const int8_t *levels, size_t dim, struct scale fine, uint8_t *high,
                           uint8_t *low);

void join_nibbles(const uint8_t *high, const uint8_t *low, size_t dim, int8_t *levels);
