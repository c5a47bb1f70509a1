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

static void nibble_dots(const int8_t *probe, const uint8_t *const runs[4], size_t length,
                        int32_t dots[4])
{
    for (int r = 0; r < 4; r++) {
        int32_t sum = 0;
        for (size_t i = 0; i < length; i++)
            sum += probe[i] * (runs[r][i] & 15) + probe[length + i] * (runs[r][i] >> 4);
        dots[r] = sum;
    }
}

const struct kernels kernels_scalar = {"scalar", supported, dot, squared_distance, nibble_dots};
