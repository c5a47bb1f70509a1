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

    /* The exact dot products of `probe` with four codes. `length` is a multiple of 16, and no byte
     * is -128. */
    void (*code_dots)(const int8_t *probe, const int8_t *const codes[4], size_t length,
                      int32_t dots[4]);
};

extern const struct kernels kernels_scalar, kernels_avx2, kernels_avx512, kernels_neon;

/* Those built for this architecture, fastest first; ends with NULL. */
extern const struct kernels *const kernels_built[];

/* The set of that name, or for "auto" the fastest that this CPU runs. */
const struct kernels *kernels_choose(const char *name, struct error *error);
