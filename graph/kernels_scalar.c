/* Plain C, for any CPU. */
#include "graph/kernels.h"

static bool supported(void)
{
    return true;
}

static float dot(const float *a, const float *b, size_t dim)
{
    double sum = 0;
    for (size_t i = 0; i < dim; i++)
        sum += a[i] * b[i];
    return (float)sum;
}

static float squared_distance(const float *a, const float *b, size_t dim)
{
    double sum = 0;
    for (size_t i = 0; i < dim; i++)
        sum += (a[i] - b[i]) * (a[i] - b[i]);
    return (float)sum;
}

static void code_dots(const int8_t *probe, const int8_t *const codes[4], size_t length,
                      int32_t dots[4])
{
    for (int c = 0; c < 4; c++) {
        int32_t sum = 0;
        for (size_t i = 0; i < length; i++)
            sum += probe[i] * codes[c][i];
        dots[c] = sum;
    }
}

const struct kernels kernels_scalar = {"scalar", supported, dot, squared_distance, code_dots};
