/* Every kernel set against exact arithmetic. It uses no cmocka, so that it can be cross-compiled
 * with nothing but a compiler. A name as its argument must be among the sets tested. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/bounds.h"
#include "base/random.h"
#include "graph/kernels.h"

extern const struct kernels kernels_avx512_emulated;

/* Each array ends where its allocation does, so that a sanitizer sees any read past the end. */
static bool floats_agree(const struct kernels *kernels, size_t dim, uint64_t *random)
{
    float *a = malloc(dim * sizeof *a), *b = malloc(dim * sizeof *b);
    if (!a || !b)
        abort();
    double dot = 0, distance = 0, size = 0;
    for (size_t i = 0; i < dim; i++) {
        a[i] = random_signed(random);
        b[i] = random_signed(random);
        dot += (double)a[i] * b[i];
        size += fabs((double)a[i] * b[i]);
        distance += ((double)a[i] - b[i]) * ((double)a[i] - b[i]);
    }
    bool agree = fabs(kernels->dot(a, b, dim) - dot) <= 1e-6 * size &&
                 fabs(kernels->squared_distance(a, b, dim) - distance) <= 2e-6 * distance;
    free(a);
    free(b);
    return agree;
}

/* An `extreme` probe, against a run of the largest nibbles, shows any overflow. */
static bool nibbles_agree(const struct kernels *kernels, size_t length, int extreme,
                          uint64_t *random)
{
    int8_t *probe = malloc(2 * length);
    uint8_t *runs[4];
    int32_t expected[4] = {0}, dots[4];
    if (!probe)
        abort();
    for (size_t i = 0; i < 2 * length; i++)
        probe[i] = (int8_t)(extreme ? extreme : (int)random_below(random, 256) - 128);
    for (int r = 0; r < 4; r++) {
        runs[r] = calloc(length, 1);
        if (!runs[r])
            abort();
        for (size_t i = 0; i < 2 * length; i++) {
            int nibble = r == 1 ? 15 : (int)random_below(random, 16);
            runs[r][i % length] |= (uint8_t)(i < length ? nibble : nibble << 4);
            expected[r] += probe[i] * nibble;
        }
    }
    kernels->nibble_dots(probe, (const uint8_t *const *)runs, length, dots);
    for (int r = 0; r < 4; r++)
        free(runs[r]);
    free(probe);
    return memcmp(dots, expected, sizeof dots) == 0;
}

static bool passes(const struct kernels *kernels, const char *note)
{
    uint64_t random = 1;
    for (size_t dim = MAX_DIM; dim > 0; dim -= dim > 200 ? 97 : 1) {
        size_t length = (dim + 15) / 16 * 16;
        if (!floats_agree(kernels, dim, &random) || !nibbles_agree(kernels, length, 0, &random) ||
            !nibbles_agree(kernels, length, 127, &random) ||
            !nibbles_agree(kernels, length, -128, &random)) {
            printf("%s%s: wrong at %zu dimensions\n", kernels->name, note, dim);
            return false;
        }
    }
    printf("%s%s: correct\n", kernels->name, note);
    return true;
}

int main(int argc, char **argv)
{
    bool ok = true, found = argc < 2;
    for (const struct kernels *const *set = kernels_built; *set; set++) {
        if ((*set)->supported()) {
            ok &= passes(*set, "");
            found = found || strcmp((*set)->name, argv[1]) == 0;
        }
    }
#if defined(__x86_64__)
    ok &= passes(&kernels_avx512_emulated, " (emulated)");
#endif
    return ok && found ? EXIT_SUCCESS : EXIT_FAILURE;
}
