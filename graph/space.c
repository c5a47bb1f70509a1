#include "graph/space.h"

#include <float.h>
#include <math.h>
#include <string.h>

const char *const metric_names[] = {"cosine", "l2", "ip", NULL};

/* An estimate of a squared distance d errs by about 0.6 * step * sqrt(d). It is trusted when d is
 * at least so many squared steps, which keeps that error under 6% for the coarse steps, and under
 * 1% for the fine. */
#define COARSE_TRUSTED (100 * COARSE_STEP * COARSE_STEP)
#define FINE_TRUSTED 6400

/* Stands in for a squared length of zero under the Moebius transformation. */
#define SHORTEST 1e-30F

/* The smallest at which a run touches no more cache lines than it must. */
static size_t stride_for(size_t dim)
{
    size_t size = code_run_length(dim) + sizeof(struct scale);
    return size % 64 == 48 ? size + 16 : size;
}

size_t space_slot_bytes(size_t dim)
{
    return dim * sizeof(float) + 2 * stride_for(dim);
}

bool space_init(struct space *space, enum metric metric, size_t dim, const struct kernels *kernels,
                uint32_t most, struct error *error)
{
    size_t stride = stride_for(dim);
    *space = (struct space){.metric = metric,
                            .kernels = kernels,
                            .dim = dim,
                            .run_length = code_run_length(dim),
                            .coarse.stride = stride,
                            .fine.stride = stride};
    return region_reserve(&space->vectors, dim * sizeof(float) * most, error) &&
           region_reserve(&space->coarse.region, stride * most, error) &&
           region_reserve(&space->fine.region, stride * most, error);
}

bool space_grow(struct space *space, uint32_t slots, struct error *error)
{
    return region_grow(&space->vectors, space->dim * sizeof(float) * slots, error) &&
           region_grow(&space->coarse.region, space->coarse.stride * slots, error) &&
           region_grow(&space->fine.region, space->fine.stride * slots, error);
}

void space_release(struct space *space)
{
    region_release(&space->vectors);
    region_release(&space->coarse.region);
    region_release(&space->fine.region);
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

static double unit_factor(const struct space *space, const float *vector)
{
    return space->metric == METRIC_COSINE ? 1 / sqrt(dot(space, vector, vector)) : 1;
}

static inline struct scale scale_of(const struct space *space, const uint8_t *run)
{
    struct scale scale;
    memcpy(&scale, run + space->run_length, sizeof scale);
    return scale;
}

void space_probe(const struct space *space, const float *vector, struct probe *probe)
{
    probe->vector = vector;
    probe->scale = code_encode(vector, space->dim, unit_factor(space, vector), probe->levels);
    probe->coarsest = PRECISION_COARSE;
    probe->linking = false;
}

void space_store(struct space *space, uint32_t slot, const float *vector)
{
    struct probe probe;
    uint8_t *high = (uint8_t *)plane_run(&space->coarse, slot),
            *low = (uint8_t *)plane_run(&space->fine, slot);
    memcpy((float *)space_vector(space, slot), vector, space->dim * sizeof(float));
    space_probe(space, vector, &probe);
    struct scale coarse = code_split(probe.levels, space->dim, probe.scale, high, low);
    memcpy(high + space->run_length, &coarse, sizeof coarse);
    memcpy(low + space->run_length, &probe.scale, sizeof probe.scale);
}

void space_probe_slot(const struct space *space, uint32_t slot, struct probe *probe)
{
    const uint8_t *low = plane_run(&space->fine, slot);
    code_join(plane_run(&space->coarse, slot), low, space->dim, probe->levels);
    probe->vector = space_vector(space, slot);
    probe->scale = scale_of(space, low);
    probe->linking = true;
    probe->coarsest = PRECISION_COARSE;
}

typedef float floats __attribute__((vector_size(16)));
typedef int32_t integers __attribute__((vector_size(16)));

struct four {
    const uint8_t *runs[4];
    integers dots;
};

/* Repeats the first slot if there are fewer than four. */
static inline struct four dot_four(const struct space *space, const struct plane *plane,
                                   const struct probe *probe, const uint32_t *slots, size_t count)
{
    struct four four;
    int32_t dots[4];
    for (size_t i = 0; i < 4; i++)
        four.runs[i] = plane_run(plane, slots[i < count ? i : 0]);
    space->kernels->nibble_dots(probe->levels, four.runs, space->run_length, dots);
    memcpy(&four.dots, dots, sizeof dots);
    return four;
}

/* Turns dot products of levels into distances. Returns which of the squared Euclidean distances
 * are under `trusted` of the probe's squared steps. */
static inline integers combine(const struct space *space, const struct probe *probe,
                               const struct four *four, float trusted, floats *distances)
{
    struct scale a = probe->scale, b[4];
    for (int i = 0; i < 4; i++)
        b[i] = scale_of(space, four->runs[i]);
    floats step = {b[0].step, b[1].step, b[2].step, b[3].step};
    floats mean = {b[0].mean, b[1].mean, b[2].mean, b[3].mean};
    floats sum = {b[0].sum, b[1].sum, b[2].sum, b[3].sum};
    floats spread = {b[0].spread, b[1].spread, b[2].spread, b[3].spread};
    floats product = a.step * step * (__builtin_convertvector(four->dots, floats) - a.sum * sum);
    floats squared = (a.mean - mean) * (a.mean - mean) + a.spread + spread - 2 * product;
    if (space->metric != METRIC_IP) {
        *distances = squared;
    } else if (!probe->linking) {
        *distances = -(a.mean * mean + product);
    } else {
        floats squares = spread + mean * mean;
        for (int i = 0; i < 4; i++)
            squares[i] = squares[i] > SHORTEST ? squares[i] : SHORTEST;
        *distances = squared / squares / (a.spread + a.mean * a.mean + SHORTEST);
    }
    return squared < trusted * a.step * a.step;
}

static float exact_estimate(const struct space *space, const struct probe *probe, uint32_t slot)
{
    const float *a = probe->vector, *b = space_vector(space, slot);
    double distance = space->metric == METRIC_IP && probe->linking
                          ? squared_distance(space, a, b) / (dot(space, a, a) + SHORTEST) /
                                (dot(space, b, b) + SHORTEST)
                          : space_distance(space, a, slot);
    return (float)(distance > FLT_MAX ? FLT_MAX : distance < -FLT_MAX ? -FLT_MAX : distance);
}

static void refine_four(const struct space *space, const struct probe *probe, const uint32_t *slots,
                        size_t count, float *distances)
{
    struct four high = dot_four(space, &space->coarse, probe, slots, count);
    struct four low = dot_four(space, &space->fine, probe, slots, count);
    floats estimates;
    low.dots += COARSE_STEP * high.dots;
    /* A stored level is 128 above the signed one that the fine scale describes. */
    low.dots -= 128 * (int32_t)lrintf(probe->scale.sum * sqrtf((float)space->dim));
    integers too_close = combine(space, probe, &low, FINE_TRUSTED, &estimates);
    for (size_t i = 0; i < count; i++)
        distances[i] = too_close[i] || probe->coarsest == PRECISION_EXACT
                           ? exact_estimate(space, probe, slots[i])
                           : estimates[i];
}

static void refine(const struct space *space, const struct probe *probe, const uint32_t *slots,
                   size_t count, float *distances)
{
    for (size_t i = 0; i < count; i++)
        space_prefetch_probe(space, slots[i]);
    for (size_t first = 0; first < count; first += 4)
        refine_four(space, probe, slots + first, count - first < 4 ? count - first : 4,
                    distances + first);
}

void space_estimate(const struct space *space, const struct probe *probe, const uint32_t *slots,
                    size_t count, float *distances)
{
    if (probe->coarsest != PRECISION_COARSE) {
        refine(space, probe, slots, count, distances);
        return;
    }
    for (size_t first = 0; first < count; first += 4) {
        size_t group = count - first < 4 ? count - first : 4;
        struct four four = dot_four(space, &space->coarse, probe, slots + first, group);
        floats estimates;
        integers too_close = combine(space, probe, &four, COARSE_TRUSTED, &estimates);
        if (group == 4)
            memcpy(distances + first, &estimates, sizeof estimates);
        else
            for (size_t i = 0; i < group; i++)
                distances[first + i] = estimates[i];
        if (too_close[0] | too_close[1] | too_close[2] | too_close[3])
            refine(space, probe, slots + first, group, distances + first);
    }
}

static float squared_length(struct scale scale)
{
    return fabsf(scale.spread + scale.mean * scale.mean);
}

float space_squared_length(const struct space *space, uint32_t slot)
{
    return squared_length(scale_of(space, plane_run(&space->coarse, slot)));
}

/* Whether a vector's scale has neither been cut down nor underflowed. */
static bool within_codes(float squares)
{
    return squares > SHORTEST && squares < CODE_LARGEST * CODE_LARGEST / 2;
}

/* Rounding leaves an error of variance step^2 / 12 in each dimension. The margin is two standard
 * deviations of what that does to the distance. */
float space_margin(const struct space *space, const struct probe *probe, uint32_t slot,
                   float estimate)
{
    struct scale a = probe->scale, b = scale_of(space, plane_run(&space->coarse, slot));
    float noise_a = a.step * a.step / 12, coarse_b = b.step * b.step / 12;
    float fine_b = coarse_b / (COARSE_STEP * COARSE_STEP);
    float noise_b = probe->coarsest == PRECISION_COARSE ? coarse_b : fine_b;
    float squares_a = squared_length(a), squares_b = squared_length(b);
    if (probe->coarsest == PRECISION_EXACT)
        return fabsf(estimate) < FLT_MAX ? fabsf(estimate) * FLT_EPSILON + FLT_MIN : INFINITY;
    if (!within_codes(squares_a) || !within_codes(squares_b))
        return INFINITY;
    if (space->metric == METRIC_IP)
        return 2 * (float)sqrt((double)noise_a * squares_b + (double)noise_b * squares_a);
    float bias = (noise_a + fine_b) * (float)space->dim;
    return 4 * (float)sqrt((double)(noise_a + noise_b) * fabsf(estimate)) + bias;
}
