#include "graph/vectors/quantise.h"

#include <math.h>
#include <string.h>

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

struct range range_of(const float *vector, size_t dim)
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
    struct range range = {vector[0], vector[0]};
    for (size_t j = 0; j < LANES; j++)
        range = (struct range){lower(range.low, lows[j]), higher(range.high, highs[j])};
    return range;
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

struct range quantise(const float *vector, size_t dim, int8_t *levels)
{
    struct range range = range_of(vector, dim);
    round_to_levels(vector, dim, range.low, ((double)range.high - range.low) / (2 * TOP_LEVEL),
                    levels);
    return range;
}

void dequantise(const int8_t *restrict levels, size_t dim, struct range range,
                float *restrict vector)
{
    struct steps steps;
    if (steps_of(range, &steps)) {
        for (size_t i = 0; i < dim; i++)
            vector[i] = value_at(steps, levels[i]);
        return;
    }
    for (size_t i = 0; i < dim; i++) {
        double above = ((double)range.high - range.low) * (levels[i] + TOP_LEVEL) / (2 * TOP_LEVEL);
        vector[i] = (float)fmax(fmin(range.low + above, range.high), range.low);
    }
}

struct scale scale_for(const int8_t *levels, size_t dim, struct range range, double factor)
{
    float low = range.low, high = range.high;
    double step = ((double)high - low) / (2 * TOP_LEVEL), middle = ((double)high + low) / 2;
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
