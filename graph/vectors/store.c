#include "graph/vectors/store.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "graph/vectors/int8.h"

const char *const metric_names[] = {"cosine", "l2", "ip", NULL};

/* An estimate of a squared distance d errs by about 0.6 * step * sqrt(d). It is trusted when d is
 * at least so many squared steps, which keeps that error under 6% for the coarse steps, and under
 * 1% for the fine. */
#define COARSE_TRUSTED (100 * COARSE_STEP * COARSE_STEP)
#define FINE_TRUSTED 6400

#define NEARLY_PARALLEL 1e-3 /* a distance under cosine */
#define NEAR_COPY 3e-4       /* the distance between two, as a share of their length */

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

static size_t vector_stride_for(size_t dim, enum precision precision)
{
    return precision == PRECISION_INT8 ? sizeof(struct int8_header)
                                       : (packed_size(precision, dim) + 3) / 4 * 4;
}

size_t store_slot_bytes(size_t dim, enum precision precision)
{
    return vector_stride_for(dim, precision) + 2 * stride_for(dim);
}

size_t store_slot_address_bytes(size_t dim, enum precision precision)
{
    return store_slot_bytes(dim, precision) + 2 * stride_for(dim) +
           (precision == PRECISION_INT8 ? int8_spill_stride(dim) : 0);
}

size_t store_spilled_bytes(const struct vector_store *store)
{
    return store->spill_count * int8_spill_stride(store->dim);
}

bool store_init(struct vector_store *store, uint32_t max_slots, struct error *error)
{
    size_t stride = store->stride = stride_for(store->dim);
    store->run_length = code_run_length(store->dim);
    store->ahead = codes_ahead(stride);
    rotation_init(&store->rotation, store->dim);
    store->vector_stride = vector_stride_for(store->dim, store->precision);
    bool ok = region_reserve(&store->vectors, store->vector_stride * max_slots, error) &&
              (store->precision != PRECISION_INT8 ||
               region_reserve(&store->spills, int8_spill_stride(store->dim) * max_slots, error));
    for (struct codes *set = store->sets; ok && set < store->sets + 2; set++)
        ok = region_reserve(&set->coarse, stride * max_slots, error) &&
             region_reserve(&set->fine, stride * max_slots, error);
    return ok;
}

bool store_grow(struct vector_store *store, uint32_t slots, struct error *error)
{
    bool ok = region_grow(&store->vectors, store->vector_stride * slots, error) &&
              (store->precision != PRECISION_INT8 ||
               region_grow(&store->spills, int8_spill_stride(store->dim) * slots, error));
    for (struct codes *set = store->sets; ok && set < store->sets + 2; set++)
        ok = region_grow(&set->coarse, store->stride * slots, error) &&
             region_grow(&set->fine, store->stride * slots, error);
    return ok;
}

void store_prefault(const struct vector_store *store, uint32_t first, uint32_t count)
{
    const struct codes *codes = &store->sets[store->current];
    size_t end = (size_t)first + count;
    region_prefault(&store->vectors, store->vector_stride * first, store->vector_stride * end);
    region_prefault(&codes->coarse, store->stride * first, store->stride * end);
    region_prefault(&codes->fine, store->stride * first, store->stride * end);
}

void store_trim(struct vector_store *store, const bool *unused, uint32_t count)
{
    if (store->precision == PRECISION_INT8) {
        /* A recoding reads free slots too, and passes over those with an empty range. */
        for (uint32_t slot = 0; slot < count; slot++)
            if (unused[slot])
                int8_put_header(store, slot, (struct range){0}, 0);
    } else {
        region_trim_unused(&store->vectors, store->vector_stride, unused, count);
    }
    const struct codes *codes = &store->sets[store->current];
    region_trim_unused(&codes->coarse, store->stride, unused, count);
    region_trim_unused(&codes->fine, store->stride, unused, count);
}

void store_release(struct vector_store *store)
{
    region_release(&store->vectors);
    region_release(&store->spills);
    for (struct codes *set = store->sets; set < store->sets + 2; set++) {
        region_release(&set->coarse);
        region_release(&set->fine);
    }
}

static char *vector_at(const struct vector_store *store, uint32_t slot)
{
    return (char *)store->vectors.base + slot * store->vector_stride;
}

const void *store_packed(const struct vector_store *store, uint32_t slot, union packed_vector *room)
{
    if (store->precision != PRECISION_INT8)
        return vector_at(store, slot);
    int8_read_packed(store, slot, room);
    return room;
}

const float *store_vector(const struct vector_store *store, uint32_t slot, float room[MAX_DIM])
{
    const float *head = (const void *)vector_at(store, slot);
    if (store->precision == PRECISION_FLOAT32)
        return head;
    if (store->precision == PRECISION_FLOAT16)
        store->kernels->expand_halves((const void *)(head + 1), *head, room, store->dim);
    else
        int8_read_values(store, slot, room);
    return room;
}

size_t store_vector_bytes(const struct vector_store *store)
{
    return packed_size(store->precision, store->dim);
}

void store_prefetch_vector(const struct vector_store *store, uint32_t slot, bool whole)
{
    prefetch(vector_at(store, slot), whole ? store->vector_stride : 1);
    if (store->precision == PRECISION_INT8) {
        const struct codes *codes = &store->sets[store->current];
        prefetch(plane_run(store, &codes->coarse, slot), whole ? store->run_length : 1);
        prefetch(plane_run(store, &codes->fine, slot), whole ? store->stride : 1);
    }
}

/* Whether float32 arithmetic neither overflowed nor lost the result to underflow. */
static bool in_range(float sum)
{
    return fabsf(sum) > 1e-25F && fabsf(sum) < 1e35F;
}

static double dot(const struct vector_store *store, const float *a, const float *b,
                  const float *next)
{
    float quick = store->kernels->dot(a, b, next, store->dim);
    if (in_range(quick))
        return quick;
    double sum = 0;
    for (size_t i = 0; i < store->dim; i++)
        sum += (double)a[i] * b[i];
    return sum;
}

static double squared_distance(const struct vector_store *store, const float *a, const float *b,
                               const float *next)
{
    float quick = store->kernels->squared_distance(a, b, next, store->dim);
    if (in_range(quick))
        return quick;
    double sum = 0;
    for (size_t i = 0; i < store->dim; i++)
        sum += ((double)a[i] - b[i]) * ((double)a[i] - b[i]);
    return sum;
}

/* Between the unit vectors, from the originals' inner product and squared lengths. */
static double unit_distance(double product, double squares_a, double squares_b)
{
    return 2 - 2 * product / sqrt(squares_a * squares_b);
}

/* `squares_a` is 0 if it is not known. */
static double cosine_distance(const struct vector_store *store, const float *a, double squares_a,
                              const float *b, const float *next)
{
    double product = dot(store, a, b, next), squares_b = dot(store, b, b, b);
    if (squares_a == 0)
        squares_a = dot(store, a, a, a);
    double distance = unit_distance(product, squares_a, squares_b);
    if (distance > NEARLY_PARALLEL)
        return distance < 4 ? distance : 4;
    /* Nearly parallel: the subtraction above has cancelled most of the digits. */
    double to_unit_a = 1 / sqrt(squares_a), to_unit_b = 1 / sqrt(squares_b), sum = 0;
    for (size_t i = 0; i < store->dim; i++) {
        double difference = a[i] * to_unit_a - b[i] * to_unit_b;
        sum += difference * difference;
    }
    return sum;
}

static const float *values_of(const struct vector_store *store, const struct encoded_query *encoded,
                              float room[MAX_DIM])
{
    return encoded->vector ? encoded->vector : store_vector(store, encoded->slot, room);
}

/* The fast path for a query at float16. Returns false where float32 arithmetic does not suffice. */
static bool distance_from_halves(const struct vector_store *store,
                                 const struct encoded_query *encoded, uint32_t slot, uint32_t next,
                                 double *distance)
{
    const float *factor = (const void *)vector_at(store, slot),
                *later = (const void *)vector_at(store, next);
    __builtin_prefetch(later);
    struct half_sums sums = store->kernels->reduce_halves(
        encoded->vector, (const void *)(factor + 1), *factor, (const void *)(later + 1), store->dim,
        store->metric == METRIC_L2);
    if (store->metric != METRIC_COSINE) {
        *distance = store->metric == METRIC_L2 ? sums.sum : -sums.sum;
        return in_range(sums.sum);
    }
    *distance = unit_distance(sums.sum, encoded->squares, sums.squares);
    return in_range(sums.sum) && in_range(sums.squares) && *distance > NEARLY_PARALLEL &&
           *distance < 4;
}

double store_distance(const struct vector_store *store, const struct encoded_query *encoded,
                      uint32_t slot, uint32_t next)
{
    double distance;
    if (store->precision == PRECISION_FLOAT16 && encoded->vector &&
        distance_from_halves(store, encoded, slot, next, &distance))
        return distance;
    alignas(64) float rooms[2][MAX_DIM];
    const float *query = values_of(store, encoded, rooms[0]),
                *vector = store_vector(store, slot, rooms[1]), *later = vector;
    if (store->precision == PRECISION_FLOAT32)
        later = (const void *)vector_at(store, next);
    else
        store_prefetch_vector(store, next, true);
    if (store->metric == METRIC_COSINE)
        return cosine_distance(store, query, encoded->squares, vector, later);
    return store->metric == METRIC_L2 ? squared_distance(store, query, vector, later)
                                      : -dot(store, query, vector, later);
}

double store_score(const struct vector_store *store, double distance)
{
    if (store->metric == METRIC_COSINE)
        return 1 - distance / 2;
    return store->metric == METRIC_L2 ? -sqrt(distance) : -distance;
}

static inline struct scale scale_of(const struct vector_store *store, const uint8_t *run)
{
    struct scale scale;
    memcpy(&scale, run + store->run_length, sizeof scale);
    return scale;
}

static float squared_length(struct scale scale)
{
    return fabsf(scale.spread + scale.mean * scale.mean);
}

static void init_encoded(const struct vector_store *store, const struct codes *codes,
                         struct encoded_query *encoded, const float *vector, struct scale scale,
                         enum form under_ip)
{
    encoded->codes = codes;
    encoded->vector = vector;
    encoded->squares = 0;
    encoded->coarsest = RESOLUTION_COARSE;
    encoded->reads_both_planes = false;
    encoded->with =
        (struct comparison){.levels = encoded->levels,
                            .scale = scale,
                            .form = store->metric == METRIC_IP ? under_ip : FORM_SQUARED,
                            .noise_floor = COARSE_TRUSTED * scale.step * scale.step,
                            .codes = codes->coarse.base,
                            .stride = store->stride,
                            .length = store->run_length,
                            .ahead = store->ahead};
}

static double squares_under_cosine(const struct vector_store *store, const float *vector)
{
    return store->metric == METRIC_COSINE ? dot(store, vector, vector, vector) : 0;
}

static double factor_for(double squares)
{
    return squares > 0 ? 1 / sqrt(squares) : 1;
}

void store_normalise(const struct vector_store *store, const float *vector, float *out)
{
    double factor = factor_for(squares_under_cosine(store, vector));
    for (size_t i = 0; i < store->dim; i++)
        out[i] = (float)(vector[i] * factor);
}

double store_centre_and_rotate(const struct vector_store *store, const float *vector, double factor,
                               const float *centre, bool rotated, float *out)
{
    for (size_t i = 0; i < store->dim; i++)
        out[i] = (float)(vector[i] * factor - centre[i]);
    if (rotated)
        rotate(&store->rotation, out);
    return rotated ? ROTATION_SHRINKING : 1;
}

void store_encode_query(const struct vector_store *store, unsigned set, const float *vector,
                        struct encoded_query *encoded)
{
    const struct codes *codes = &store->sets[set];
    double squares = squares_under_cosine(store, vector), factor = factor_for(squares);
    float moved[MAX_DIM];
    const float *coded = vector;
    if (codes->centred || codes->rotated) {
        factor =
            store_centre_and_rotate(store, vector, factor, codes->centre, codes->rotated, moved);
        coded = moved;
    }
    struct range range = quantise(coded, store->dim, encoded->levels);
    struct scale scale = scale_for(encoded->levels, store->dim, range, factor);
    init_encoded(store, codes, encoded, vector, scale, FORM_PRODUCT);
    encoded->squares = squares;
}

static void put_levels(struct vector_store *store, unsigned set, uint32_t slot,
                       const int8_t *levels, struct scale fine)
{
    uint8_t *high = (uint8_t *)plane_run(store, &store->sets[set].coarse, slot);
    uint8_t *low = (uint8_t *)plane_run(store, &store->sets[set].fine, slot);
    struct scale coarse = split_nibbles(levels, store->dim, fine, high, low);
    memcpy(high + store->run_length, &coarse, sizeof coarse);
    memcpy(low + store->run_length, &fine, sizeof fine);
}

static void put_code(struct vector_store *store, unsigned set, uint32_t slot, const float *vector)
{
    struct encoded_query encoded;
    store_encode_query(store, set, vector, &encoded);
    put_levels(store, set, slot, encoded.levels, encoded.with.scale);
}

static void put_int8_code(struct vector_store *store, unsigned set, uint32_t slot,
                          const union packed_vector *packed, bool is_new)
{
    struct range range = {packed->int8.low, packed->int8.high};
    float vector[MAX_DIM];
    int8_t levels[MAX_DIM];
    memset(mempcpy(levels, packed->int8.levels, store->dim), 0, 2 * store->run_length - store->dim);
    dequantise(levels, store->dim, range, vector);
    double factor = factor_for(squares_under_cosine(store, vector));
    if (is_new)
        int8_put_header(store, slot, range, 1 / factor);
    if (store->sets[set].centred) {
        put_code(store, set, slot, vector);
        int8_keep_levels(store, set, slot, levels);
    } else {
        put_levels(store, set, slot, levels, scale_for(levels, store->dim, range, factor));
    }
}

void store_put_code(struct vector_store *store, unsigned set, uint32_t slot)
{
    union packed_vector room;
    if (store->precision == PRECISION_INT8)
        put_int8_code(store, set, slot, store_packed(store, slot, &room), false);
    else
        put_code(store, set, slot, store_vector(store, slot, room.values));
}

void store_put_vector(struct vector_store *store, uint32_t slot, const union packed_vector *packed)
{
    if (store->precision == PRECISION_INT8)
        put_int8_code(store, store->current, slot, packed, true);
    else
        memcpy(vector_at(store, slot), packed, store_vector_bytes(store));
}

void store_put(struct vector_store *store, uint32_t slot, const union packed_vector *packed)
{
    store_put_vector(store, slot, packed);
    if (store->precision != PRECISION_INT8)
        store_put_code(store, store->current, slot);
}

void store_encode_stored(const struct vector_store *store, unsigned set, uint32_t slot,
                         struct encoded_query *encoded)
{
    const struct codes *codes = &store->sets[set];
    const uint8_t *low = plane_run(store, &codes->fine, slot);
    join_nibbles(plane_run(store, &codes->coarse, slot), low, store->dim, encoded->levels);
    init_encoded(store, codes, encoded, NULL, scale_of(store, low), FORM_RELATIVE);
    encoded->slot = slot;
    if (encoded->with.form == FORM_RELATIVE)
        encoded->with.norm_power =
            norm_powers((floats){0} + squared_length(encoded->with.scale))[0];
}

static double exact_size(const struct vector_store *store, const float *vector)
{
    return pow(fmax(dot(store, vector, vector, vector), SHORTEST), 0.75);
}

static double relative_distance(const struct vector_store *store,
                                const struct encoded_query *encoded, uint32_t slot)
{
    float rooms[2][MAX_DIM];
    const float *a = values_of(store, encoded, rooms[0]), *b = store_vector(store, slot, rooms[1]);
    return squared_distance(store, a, b, b) / exact_size(store, a) / exact_size(store, b);
}

static float exact_estimate(const struct vector_store *store, const struct encoded_query *encoded,
                            uint32_t slot)
{
    double distance = encoded->with.form == FORM_RELATIVE
                          ? relative_distance(store, encoded, slot)
                          : store_distance(store, encoded, slot, slot);
    return (float)(distance > FLT_MAX ? FLT_MAX : distance < -FLT_MAX ? -FLT_MAX : distance);
}

/* From all eight bits, or where even those are mostly noise, from the stored vector. */
static void estimate_finely(const struct vector_store *store, const struct encoded_query *encoded,
                            const uint32_t *slots, uint32_t count, uint32_t known, float *distances)
{
    struct comparison fine = encoded->with;
    fine.high_codes = fine.codes;
    fine.codes = encoded->codes->fine.base;
    fine.noise_floor = FINE_TRUSTED * fine.scale.step * fine.scale.step;
    fine.level_sum = (int32_t)lrintf(fine.scale.sum * sqrtf((float)store->dim));
    bool exact = encoded->coarsest == RESOLUTION_EXACT;
    if (exact || store->kernels->estimate(&fine, slots, count, known, distances))
        for (uint32_t i = 0; i < count; i++)
            if (exact || isnan(distances[i]))
                distances[i] = exact_estimate(store, encoded, slots[i]);
}

/* Replaces the distances that are NaN, and returns how many those were. */
static uint32_t refine(const struct vector_store *store, const struct encoded_query *encoded,
                       const uint32_t *slots, uint32_t count, float *distances)
{
    enum { GROUP = 32 };
    uint32_t refined = 0;
    for (uint32_t next = 0; next < count;) {
        uint32_t places[GROUP], imprecise[GROUP], group = 0;
        float finer[GROUP];
        for (; next < count && group < GROUP; next++) {
            places[group] = next;
            imprecise[group] = slots[next];
            group += isnan(distances[next]) != 0;
        }
        for (uint32_t i = 0; i < group; i++)
            encoded_prefetch_fine(encoded, imprecise[i]);
        estimate_finely(store, encoded, imprecise, group, 0, finer);
        for (uint32_t i = 0; i < group; i++)
            distances[places[i]] = finer[i];
        refined += group;
    }
    return refined;
}

uint32_t store_estimate(const struct vector_store *store, const struct encoded_query *encoded,
                        const uint32_t *slots, uint32_t count, uint32_t known, float *distances)
{
    if (encoded->reads_both_planes) {
        estimate_finely(store, encoded, slots, count, known, distances);
        return 0;
    }
    return store->kernels->estimate(&encoded->with, slots, count, known, distances)
               ? refine(store, encoded, slots, count, distances)
               : 0;
}

float store_squared_length(const struct vector_store *store, uint32_t slot)
{
    return squared_length(
        scale_of(store, plane_run(store, &store->sets[store->current].coarse, slot)));
}

/* Whether a vector's scale has neither been cut down nor underflowed. */
static bool within_codes(float squares)
{
    return squares > SHORTEST && squares < CODE_LARGEST * CODE_LARGEST / 2;
}

/* Rounding leaves an error of variance step^2 / 12 in each dimension. The margin is two standard
 * deviations of what that does to the distance. */
float store_margin(const struct vector_store *store, const struct encoded_query *encoded,
                   uint32_t slot, float estimate)
{
    struct scale a = encoded->with.scale,
                 b = scale_of(store, plane_run(store, &encoded->codes->coarse, slot));
    float noise_a = a.step * a.step * (1.0F / 12), coarse_b = b.step * b.step * (1.0F / 12);
    float fine_b = coarse_b / (COARSE_STEP * COARSE_STEP);
    bool was_refined = encoded->with.form == FORM_SQUARED && estimate < encoded->with.noise_floor;
    float noise_b = encoded->coarsest == RESOLUTION_COARSE && !was_refined ? coarse_b : fine_b;
    float squares_a = squared_length(a), squares_b = squared_length(b);
    if (encoded->coarsest == RESOLUTION_EXACT)
        return fabsf(estimate) < FLT_MAX ? fabsf(estimate) * FLT_EPSILON + FLT_MIN : INFINITY;
    if (!within_codes(squares_a) || !within_codes(squares_b))
        return INFINITY;
    if (store->metric == METRIC_IP)
        return 2 * (float)sqrt((double)noise_a * squares_b + (double)noise_b * squares_a);
    float bias = (noise_a + fine_b) * (float)store->dim;
    return 4 * (float)sqrt((double)(noise_a + noise_b) * fabsf(estimate)) + bias;
}

bool store_are_near_copies(const struct vector_store *store, uint32_t a, uint32_t b)
{
    float rooms[2][MAX_DIM];
    const float *first = store_vector(store, a, rooms[0]),
                *second = store_vector(store, b, rooms[1]);
    double squares = dot(store, first, first, first);
    if (store->metric == METRIC_COSINE)
        return cosine_distance(store, first, squares, second, second) <= NEAR_COPY * NEAR_COPY;
    return squared_distance(store, first, second, second) <= NEAR_COPY * NEAR_COPY * squares;
}

/* The radius is doubled, to leave room for rounding. Near copies from a checkpoint at a higher
 * precision have since been rounded apart. */
double store_near_copy_margin(const struct vector_store *store, const struct encoded_query *encoded,
                              uint32_t slot, double distance)
{
    static const double rounding[] = {[PRECISION_FLOAT16] = 5e-4, [PRECISION_INT8] = 1e-2};
    float rooms[2][MAX_DIM];
    const float *query = values_of(store, encoded, rooms[0]),
                *vector = store_vector(store, slot, rooms[1]);
    double radius = 2 * (NEAR_COPY + rounding[store->precision]) *
                    (store->metric == METRIC_COSINE ? 1 : sqrt(dot(store, vector, vector, vector)));
    return radius * (store->metric == METRIC_IP ? sqrt(dot(store, query, query, query))
                                                : 2 * sqrt(distance));
}
