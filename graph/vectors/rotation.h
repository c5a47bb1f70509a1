/* A fixed pseudo-random rotation, which spreads a vector's length evenly over its dimensions: the
 * randomised Hadamard transform. It changes no distance and no inner product. Private to graph/. */
#pragma once

#include <stddef.h>

#include "base/bounds.h"

/* So that no value can overflow, a rotated vector comes out this many times shorter. */
enum { ROTATION_SHRINKING = 128 };

struct rotation {
    size_t dim, block; /* the latter is the largest power of two that fits */
    float signs[MAX_DIM];
};

void rotation_init(struct rotation *rotation, size_t dim);

/* In place. */
void rotate(const struct rotation *rotation, float *vector);
