#include "graph/vectors/quantise.h"

#include <math.h>
#include <string.h>

/* Levels run from -120 to 120, so that a vector's lowest and highest values, which sparse data is
 * full of, are exact in the high nibble alone. */
enum { TOP_LEVEL = 120 };

/* Independent minima and maxima, so that the compiler can vectorise them. */
enum { LANES = 16 };

static inline float lower(float a, float b)
{
    return a < b ? a : b;
}

static inline float higher(float a, float b)
{
    return a > b ? a : b;
}

static void find_range(const float *vector, size_t dim, float *low, float *high)
{
    float lows[LANES], highs[LANES];
    for (size_t j = 0; j < LANES; j++)
        lows[j] = highs[j] = vector[0];
    size_t i = 0;
    for (; i + LANES <= dim; i += LANES) {
#pragma GCC unroll 1
        for (size_t j = 0; j < LANES; j++) {
            lows[j] = lower(lows[j], vector[i + j]);
            highs[j] = higher(highs[j], vector[i + j]);
        }
    }
    for (size_t j = 0; i + j < dim; j++) {
        lows[j] = lower(lows[j], vector[i + j]);
        highs[j] = higher(highs[j], vector[i + j]);
    }
    *low = *high = vector[0];
    for (size_t j = 0; j < LANES; j++) {
        *low = lower(*low, lows[j]);
        *high = higher(*high, highs[j]);
    }
}

static void round_to_levels(const float *restrict vector, size_t dim, float low, double step,
                            int8_t *restrict levels)
{
    if (step > 1e-30 && step < 1e30) {
        float per_step = (float)(1 / step);
        for (size_t i = 0; i < dim; i++)
            levels[i] = (int8_t)((int32_t)((vector[i] - low) * per_step + 0.5F) - TOP_LEVEL);
    } else { /* float32 would overflow */
        for (size_t i = 0; i < dim; i++)
            levels[i] =
                (int8_t)(step > 0 ? lrint((vector[i] - (double)low) / step) - TOP_LEVEL : 0);
    }
    memset(levels + dim, 0, 2 * code_run_length(dim) - dim);
}

struct scale quantise(const float *vector, size_t dim, double factor, int8_t *levels)
{
    float low, high;
    find_range(vector, dim, &low, &high);
    double step = ((double)high - low) / (2 * TOP_LEVEL), middle = ((double)high + low) / 2;
    round_to_levels(vector, dim, low, step, levels);
    int32_t sum = 0, squares = 0;
    for (size_t i = 0; i < dim; i++) {
        sum += levels[i];
        squares += levels[i] * levels[i];
    }

    double size = higher(fabsf(low), fabsf(high)), root = sqrt((double)dim);
    if (size * factor > CODE_LARGEST)
        factor = CODE_LARGEST / size;
    step *= factor;
    return (struct scale){
        .step = (float)step,
        .mean = (float)(middle * factor * root + step * sum / root),
        .sum = (float)(sum / root),
        .spread = (float)(step * step * (squares - (double)sum * sum / (double)dim)),
    };
}

struct scale split_nibbles(const int8_t *restrict levels, size_t dim, struct scale fine,
                           uint8_t *restrict high, uint8_t *restrict low)
{
    size_t length = code_run_length(dim);
    for (size_t i = 0; i < length; i++) {
        uint8_t first = (uint8_t)(levels[i] + 128), second = (uint8_t)(levels[length + i] + 128);
        high[i] = (uint8_t)(first >> 4 | (second & 0xf0));
        low[i] = (uint8_t)((first & 15) | second << 4);
    }

    int32_t sum = 0, squares = 0, errors = 0, squared_errors = 0;
    for (size_t i = 0; i < dim; i++) {
        int32_t nibble = (levels[i] + 128) >> 4, error = COARSE_STEP / 2 - (levels[i] & 15);
        sum += nibble;
        squares += nibble * nibble;
        errors += error;
        squared_errors += error * error;
    }
    /* On average, rounding adds its own squared length to every distance; that is taken off. */
    double root = sqrt((double)dim), step = fine.step;
    double spread =
        COARSE_STEP * COARSE_STEP * (squares - (double)sum * sum / (double)dim) - squared_errors;
    return (struct scale){.step = COARSE_STEP * fine.step,
                          .mean = (float)(fine.mean + step * errors / root),
                          .sum = (float)(sum / root),
                          .spread = (float)(step * step * spread)};
}

void join_nibbles(const uint8_t *restrict high, const uint8_t *restrict low, size_t dim,
                  int8_t *restrict levels)
{
    size_t length = code_run_length(dim);
    for (size_t i = 0; i < length; i++) {
        levels[i] = (int8_t)((high[i] << 4 | (low[i] & 15)) ^ 128);
        levels[length + i] = (int8_t)(((high[i] & 0xf0) | low[i] >> 4) ^ 128);
    }
}
