#include "graph/space.h"

#include <float.h>
#include <math.h>
#include <string.h>

const char *const metric_names[] = {"cosine", "l2", "ip", NULL};

/* Codes saturate here, which keeps every estimate finite. */
#define LARGEST 1e15F

/* An estimate of a squared distance d errs by about 0.8 * step * sqrt(d). That is 1% of d when d
 * is this many squared steps. */
#define TRUSTED_STEPS 6400

/* Independent sums, so that the compiler can vectorise the loops of encode(). */
enum { LANES = 16 };

static size_t stride_for(size_t dim)
{
    return (dim + sizeof(struct scale) + 31) / 32 * 32;
}

size_t space_slot_bytes(size_t dim)
{
    return dim * sizeof(float) + stride_for(dim);
}

bool space_init(struct space *space, enum metric metric, size_t dim, const struct kernels *kernels,
                uint32_t most, struct error *error)
{
    size_t stride = stride_for(dim);
    *space = (struct space){.metric = metric,
                            .kernels = kernels,
                            .dim = dim,
                            .code_length = stride - sizeof(struct scale),
                            .code_stride = stride};
    return region_reserve(&space->vectors, dim * sizeof(float) * most, error) &&
           region_reserve(&space->codes, stride * most, error);
}

bool space_grow(struct space *space, uint32_t slots, struct error *error)
{
    return region_grow(&space->vectors, space->dim * sizeof(float) * slots, error) &&
           region_grow(&space->codes, space->code_stride * slots, error);
}

void space_release(struct space *space)
{
    region_release(&space->vectors);
    region_release(&space->codes);
}

/* Whether float32 arithmetic neither overflowed nor lost the result to underflow. */
static bool in_range(float sum)
{
    return fabsf(sum) > 1e-25F && fabsf(sum) < 1e35F;
}

static double dot(const struct space *space, const float *a, const float *b)
{
    float quick = space->kernels->dot(a, b, space->dim);
    if (in_range(quick))
        return quick;
    double sum = 0;
    for (size_t i = 0; i < space->dim; i++)
        sum += (double)a[i] * b[i];
    return sum;
}

static double squared_distance(const struct space *space, const float *a, const float *b)
{
    float quick = space->kernels->squared_distance(a, b, space->dim);
    if (in_range(quick))
        return quick;
    double sum = 0;
    for (size_t i = 0; i < space->dim; i++)
        sum += ((double)a[i] - b[i]) * ((double)a[i] - b[i]);
    return sum;
}

static double cosine_distance(const struct space *space, const float *a, const float *b)
{
    double squares_a = dot(space, a, a), squares_b = dot(space, b, b);
    double distance = 2 - 2 * dot(space, a, b) / sqrt(squares_a * squares_b);
    if (distance > 1e-3)
        return distance < 4 ? distance : 4;
    /* Nearly parallel: the subtraction above has cancelled most of the digits. */
    double to_unit_a = 1 / sqrt(squares_a), to_unit_b = 1 / sqrt(squares_b), sum = 0;
    for (size_t i = 0; i < space->dim; i++) {
        double difference = a[i] * to_unit_a - b[i] * to_unit_b;
        sum += difference * difference;
    }
    return sum;
}

double space_distance(const struct space *space, const float *query, uint32_t slot)
{
    const float *vector = space_vector(space, slot);
    if (space->metric == METRIC_COSINE)
        return cosine_distance(space, query, vector);
    return space->metric == METRIC_L2 ? squared_distance(space, query, vector)
                                      : -dot(space, query, vector);
}

double space_score(const struct space *space, double distance)
{
    if (space->metric == METRIC_COSINE)
        return 1 - distance / 2;
    return space->metric == METRIC_L2 ? -sqrt(distance) : -distance;
}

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
    *low = *high = vector[0];
    for (; i < dim; i++) {
        *low = lower(*low, vector[i]);
        *high = higher(*high, vector[i]);
    }
    for (size_t j = 0; j < LANES; j++) {
        *low = lower(*low, lows[j]);
        *high = higher(*high, highs[j]);
    }
}

static void encode(const struct space *space, const float *restrict vector, int8_t *restrict code)
{
    size_t dim = space->dim;
    float low, high;
    find_range(vector, dim, &low, &high);
    double step = ((double)high - low) / 254, middle = ((double)high + low) / 2;
    int32_t sum = 0, squares = 0;
    for (size_t i = 0; i < dim; i++) {
        int32_t level =
            (int32_t)((vector[i] - (double)low) * (step > 0 ? 1 / step : 0) + 0.5) - 127;
        code[i] = (int8_t)level;
        sum += level;
        squares += level * level;
    }
    memset(code + dim, 0, space->code_length - dim);

    double size = higher(fabsf(low), fabsf(high)), root = sqrt((double)dim);
    double factor = space->metric == METRIC_COSINE ? 1 / sqrt(dot(space, vector, vector))
                    : size > LARGEST               ? LARGEST / size
                                                   : 1;
    step *= factor;
    struct scale scale = {
        .step = (float)step,
        .mean = (float)(middle * factor * root + step * sum / root),
        .sum = (float)(sum / root),
        .spread = (float)(step * step * (squares - (double)sum * sum / (double)dim)),
    };
    memcpy(code + space->code_length, &scale, sizeof scale);
}

void space_store(struct space *space, uint32_t slot, const float *vector)
{
    memcpy((float *)space_vector(space, slot), vector, space->dim * sizeof(float));
    encode(space, vector, (int8_t *)space_code(space, slot));
}

static inline struct scale scale_of(const struct space *space, const int8_t *code)
{
    struct scale scale;
    memcpy(&scale, code + space->code_length, sizeof scale);
    return scale;
}

static struct probe make_probe(const struct space *space, const float *vector, const int8_t *code)
{
    struct scale scale = scale_of(space, code);
    return (struct probe){vector, code, scale, TRUSTED_STEPS * scale.step * scale.step};
}

struct probe space_probe(const struct space *space, const float *vector, int8_t *code)
{
    encode(space, vector, code);
    return make_probe(space, vector, code);
}

struct probe space_probe_slot(const struct space *space, uint32_t slot)
{
    return make_probe(space, space_vector(space, slot), space_code(space, slot));
}

static inline float estimate(const struct space *space, const struct probe *probe, uint32_t slot,
                             int32_t code_dot)
{
    struct scale a = probe->scale, b = scale_of(space, space_code(space, slot));
    float product = a.step * b.step * ((float)code_dot - a.sum * b.sum);
    float squared = (a.mean - b.mean) * (a.mean - b.mean) + a.spread + b.spread - 2 * product;
    if (squared < probe->too_close)
        return (float)fmax(-FLT_MAX, fmin(space_distance(space, probe->vector, slot), FLT_MAX));
    return space->metric == METRIC_IP ? -(a.mean * b.mean + product) : squared;
}

void space_estimate(const struct space *space, const struct probe *probe, const uint32_t *slots,
                    size_t count, float *distances)
{
    for (size_t first = 0; first < count; first += 4) {
        size_t group = count - first < 4 ? count - first : 4;
        const int8_t *codes[4];
        int32_t dots[4];
        for (size_t c = 0; c < 4; c++)
            codes[c] = space_code(space, slots[first + (c < group ? c : 0)]);
        space->kernels->code_dots(probe->code, codes, space->code_length, dots);
        for (size_t c = 0; c < group; c++)
            distances[first + c] = estimate(space, probe, slots[first + c], dots[c]);
    }
}

/* Rounding leaves an error of variance step^2 / 12 in each dimension. The margin is two standard
 * deviations of what that does to the distance, plus its bias. */
float space_margin(const struct space *space, const struct probe *probe, uint32_t slot,
                   float estimate)
{
    struct scale a = probe->scale, b = scale_of(space, space_code(space, slot));
    float noise_a = a.step * a.step / 12, noise_b = b.step * b.step / 12;
    if (space->metric == METRIC_IP)
        return 2 * sqrtf(noise_a * (b.spread + b.mean * b.mean) +
                         noise_b * (a.spread + a.mean * a.mean));
    float noise = noise_a + noise_b;
    return 4 * sqrtf(noise * higher(estimate, 0)) + noise * (float)space->dim;
}
