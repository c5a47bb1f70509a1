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

static int8_t draw_byte(uint64_t *random, int extreme)
{
    return (int8_t)(extreme ? extreme : (int)random_below(random, 255) - 127);
}

/* An `extreme` probe, against codes at both extremes, shows any saturation. */
static bool codes_agree(const struct kernels *kernels, size_t length, int extreme, uint64_t *random)
{
    static const int code_extremes[4] = {0, 127, -127, 0};
    int8_t *probe = malloc(length), *codes[4];
    int32_t expected[4] = {0}, dots[4];
    if (!probe)
        abort();
    for (size_t i = 0; i < length; i++)
        probe[i] = draw_byte(random, extreme);
    for (int c = 0; c < 4; c++) {
        codes[c] = malloc(length);
        if (!codes[c])
            abort();
        for (size_t i = 0; i < length; i++) {
            codes[c][i] = draw_byte(random, code_extremes[c]);
            expected[c] += probe[i] * codes[c][i];
        }
    }
    kernels->code_dots(probe, (const int8_t *const *)codes, length, dots);
    for (int c = 0; c < 4; c++)
        free(codes[c]);
    free(probe);
    return memcmp(dots, expected, sizeof dots) == 0;
}

static bool passes(const struct kernels *kernels, const char *note)
{
    uint64_t random = 1;
    for (size_t dim = MAX_DIM; dim > 0; dim -= dim > 200 ? 97 : 1) {
        size_t length = (dim + 15) / 16 * 16;
        if (!floats_agree(kernels, dim, &random) || !codes_agree(kernels, length, 0, &random) ||
            !codes_agree(kernels, length, 127, &random) ||
            !codes_agree(kernels, length, -127, &random)) {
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
