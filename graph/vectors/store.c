#include "graph/vectors/store.h"

#include <float.h>
#include <math.h>
#include <string.h>

const char *const metric_names[] = {"cosine", "l2", "ip", NULL};

/* An estimate of a squared distance d errs by about 0.6 * step * sqrt(d). It is trusted when d is
 * at least so many squared steps, which keeps that error under 6% for the coarse steps, and under
 * 1% for the fine. */
#define COARSE_TRUSTED (100 * COARSE_STEP * COARSE_STEP)
#define FINE_TRUSTED 6400

/* The smallest at which a run touches no more cache lines than it must. */
static size_t stride_for(size_t dim)
{
    size_t size = code_run_length(dim) + sizeof(struct scale);
    return size % 64 == 48 ? size + 16 : size;
}

static uint32_t codes_ahead(size_t stride)
{
    size_t codes = LINES_AHEAD / ((stride + 63) / 64);
    return codes < 4 ? 4 : (uint32_t)(codes + 2) / 4 * 4;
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
                            .ahead = codes_ahead(stride),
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

static double dot(const struct space *space, const float *a, const float *b, const float *next)
{
    float quick = space->kernels->dot(a, b, next, space->dim);
    if (in_range(quick))
        return quick;
    double sum = 0;
    for (size_t i = 0; i < space->dim; i++)
        sum += (double)a[i] * b[i];
    return sum;
}

static double squared_distance(const struct space *space, const float *a, const float *b,
                               const float *next)
{
    float quick = space->kernels->squared_distance(a, b, next, space->dim);
    if (in_range(quick))
        return quick;
    double sum = 0;
    for (size_t i = 0; i < space->dim; i++)
        sum += ((double)a[i] - b[i]) * ((double)a[i] - b[i]);
    return sum;
}

static double cosine_distance(const struct space *space, const struct probe *probe, const float *b,
                              const float *next)
{
    const float *a = probe->vector;
    double product = dot(space, a, b, next), squares_b = dot(space, b, b, b);
    double squares_a = probe->squares > 0 ? probe->squares : dot(space, a, a, a);
    double distance = 2 - 2 * product / sqrt(squares_a * squares_b);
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

double space_distance(const struct space *space, const struct probe *probe, uint32_t slot,
                      uint32_t next)
{
    const float *vector = space_vector(space, slot), *later = space_vector(space, next);
    if (space->metric == METRIC_COSINE)
        return cosine_distance(space, probe, vector, later);
    return space->metric == METRIC_L2 ? squared_distance(space, probe->vector, vector, later)
                                      : -dot(space, probe->vector, vector, later);
}

double space_score(const struct space *space, double distance)
{
    if (space->metric == METRIC_COSINE)
        return 1 - distance / 2;
    return space->metric == METRIC_L2 ? -sqrt(distance) : -distance;
}

static inline struct scale scale_of(const struct space *space, const uint8_t *run)
{
    struct scale scale;
    memcpy(&scale, run + space->run_length, sizeof scale);
    return scale;
}

static float squared_length(struct scale scale)
{
    return fabsf(scale.spread + scale.mean * scale.mean);
}

static void aim(const struct space *space, struct probe *probe, const float *vector,
                struct scale scale, enum form under_ip)
{
    probe->vector = vector;
    probe->squares = 0;
    probe->coarsest = PRECISION_COARSE;
    probe->with = (struct comparison){.levels = probe->levels,
                                      .scale = scale,
                                      .form = space->metric == METRIC_IP ? under_ip : FORM_SQUARED,
                                      .doubt = COARSE_TRUSTED * scale.step * scale.step,
                                      .codes = space->coarse.region.base,
                                      .stride = space->coarse.stride,
                                      .length = space->run_length,
                                      .ahead = space->ahead};
}

void space_probe(const struct space *space, const float *vector, struct probe *probe)
{
    double squares = space->metric == METRIC_COSINE ? dot(space, vector, vector, vector) : 0;
    double factor = squares > 0 ? 1 / sqrt(squares) : 1;
    aim(space, probe, vector, code_encode(vector, space->dim, factor, probe->levels), FORM_PRODUCT);
    probe->squares = squares;
}

void space_store(struct space *space, uint32_t slot, const float *vector)
{
    struct probe probe;
    uint8_t *high = (uint8_t *)plane_run(&space->coarse, slot),
            *low = (uint8_t *)plane_run(&space->fine, slot);
    memcpy((float *)space_vector(space, slot), vector, space->dim * sizeof(float));
    space_probe(space, vector, &probe);
    struct scale coarse = code_split(probe.levels, space->dim, probe.with.scale, high, low);
    memcpy(high + space->run_length, &coarse, sizeof coarse);
    memcpy(low + space->run_length, &probe.with.scale, sizeof probe.with.scale);
}

void space_probe_slot(const struct space *space, uint32_t slot, struct probe *probe)
{
    const uint8_t *low = plane_run(&space->fine, slot);
    code_join(plane_run(&space->coarse, slot), low, space->dim, probe->levels);
    aim(space, probe, space_vector(space, slot), scale_of(space, low), FORM_RELATIVE);
    if (probe->with.form == FORM_RELATIVE)
        probe->with.size = sizes_of((floats){0} + squared_length(probe->with.scale))[0];
}

static double exact_size(const struct space *space, const float *vector)
{
    return pow(fmax(dot(space, vector, vector, vector), SHORTEST), 0.75);
}

static float exact_estimate(const struct space *space, const struct probe *probe, uint32_t slot)
{
    const float *a = probe->vector, *b = space_vector(space, slot);
    double distance =
        probe->with.form == FORM_RELATIVE
            ? squared_distance(space, a, b, b) / exact_size(space, a) / exact_size(space, b)
            : space_distance(space, probe, slot, slot);
    return (float)(distance > FLT_MAX ? FLT_MAX : distance < -FLT_MAX ? -FLT_MAX : distance);
}

/* From all eight bits, for up to four slots. */
static floats refine(const struct space *space, const struct probe *probe, const uint32_t *slots,
                     uint32_t count)
{
    struct comparison fine = probe->with;
    fine.codes = space->fine.region.base;
    fine.doubt = FINE_TRUSTED * fine.scale.step * fine.scale.step;
    struct four high = four_at(&probe->with, slots, count), low = four_at(&fine, slots, count);
    integers dots = COARSE_STEP * space->kernels->nibble_dots(fine.levels, high, low, fine.length) +
                    space->kernels->nibble_dots(fine.levels, low, low, fine.length);
    /* A stored level is 128 above the signed one that the fine scale describes. */
    dots -= 128 * (int32_t)lrintf(fine.scale.sum * sqrtf((float)space->dim));
    return four_distances(&fine, low, dots);
}

void space_estimate(const struct space *space, const struct probe *probe, const uint32_t *slots,
                    uint32_t count, uint32_t known, float *distances)
{
    bool coarse = probe->coarsest == PRECISION_COARSE;
    if (coarse && !space->kernels->estimate(&probe->with, slots, count, known, distances))
        return;
    for (uint32_t i = 0; i < count; i++) {
        distances[i] = coarse ? distances[i] : NAN;
        if (isnan(distances[i]))
            space_prefetch_probe(space, slots[i]);
    }
    for (uint32_t next = 0; next < count;) {
        uint32_t places[4], doubted[4], group = 0;
        for (; next < count && group < 4; next++) {
            places[group] = next;
            doubted[group] = slots[next];
            group += isnan(distances[next]) != 0;
        }
        floats finer = group ? refine(space, probe, doubted, group) : (floats){0};
        for (uint32_t i = 0; i < group; i++)
            distances[places[i]] = isnan(finer[i]) || probe->coarsest == PRECISION_EXACT
                                       ? exact_estimate(space, probe, doubted[i])
                                       : finer[i];
    }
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
    struct scale a = probe->with.scale, b = scale_of(space, plane_run(&space->coarse, slot));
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
