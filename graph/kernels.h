/* The arithmetic under every distance, once for each instruction set. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

struct kernels {
    const char *name;
    bool (*supported)(void);

    float (*dot)(const float *a, const float *b, size_t dim);
    float (*squared_distance)(const float *a, const float *b, size_t dim);

    /* The exact dot products of `probe` with four runs of nibbles. Each run has `length` bytes, a
     * multiple of 16. Byte i's low nibble meets probe[i], and its high nibble probe[length + i]. */
    void (*nibble_dots)(const int8_t *probe, const uint8_t *const runs[4], size_t length,
                        int32_t dots[4]);
};

extern const struct kernels kernels_scalar, kernels_avx2, kernels_avx512, kernels_neon;

/* Those built for this architecture, fastest first; ends with NULL. */
extern const struct kernels *const kernels_built[];

/* The set of that name, or for "auto" the fastest that this CPU runs. */
const struct kernels *kernels_choose(const char *name, struct error *error);
