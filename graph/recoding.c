#include "graph/recoding.h"

#include <math.h>

#include "base/random.h"

enum { SAMPLE = 128, FIRST_REVIEW = 128, SLOTS_PER_STEP = 8, EPOCHS_TO_RECLAIM = 2 };
enum { TRIES_PER_DRAW = 100 };

#define WORTHWHILE_SHRINKING 0.75 /* of the ranges, as a geometric mean */
#define ROTATION_HANDICAP \
    1.4 /* it costs each query a little, and blurs values that codes hit exactly */
#define LARGEST_CENTRE 1e10F /* so that taking it off cannot overflow */

/* Returns false if every slot that it tried is free. */
static bool draw(struct graph *graph, float *vector)
{
    for (int tries = 0; tries < TRIES_PER_DRAW; tries++) {
        uint32_t slot = random_below(&graph->recoding.random, summary_of(graph)->slots);
        if (role_of(graph, slot) == ROLE_FREE)
            continue;
        store_normalise(&graph->store, store_vector(&graph->store, slot, vector), vector);
        return true;
    }
    return false;
}

static bool find_mean(struct graph *graph, float *mean)
{
    float vector[MAX_DIM];
    size_t dim = graph->store.dim;
    bool bounded = true;
    float count = 0;
    memset(mean, 0, dim * sizeof *mean);
    for (int drawn = 0; drawn < SAMPLE; drawn++) {
        if (!draw(graph, vector))
            continue;
        count++;
        for (size_t i = 0; i < dim; i++)
            mean[i] += (vector[i] - mean[i]) / count;
    }
    for (size_t i = 0; i < dim; i++)
        bounded &= fabsf(mean[i]) < LARGEST_CENTRE;
    return bounded && 4 * count >= SAMPLE;
}

static double range_of_code(const struct vector_store *store, const float *vector,
                            const float *centre, bool rotated)
{
    float moved[MAX_DIM];
    double factor = store_centre_and_rotate(store, vector, 1, centre, rotated, moved);
    struct range range = range_of(moved, store->dim);
    return ((double)range.high - range.low) * factor * (rotated ? ROTATION_HANDICAP : 1);
}

/* If a sample shows a centre and a rotation that are better enough than the current ones, gives
 * them to `next` and returns true. It may be the current set, while that has no codes. */
static bool choose_transform(struct graph *graph, struct codes *next)
{
    const struct vector_store *store = &graph->store;
    const struct codes *current = &store->sets[store->current];
    bool may_centre = store->metric != METRIC_IP, may_rotate = store->precision != PRECISION_INT8;
    if (!may_centre && !may_rotate)
        return false;
    float centre[MAX_DIM];
    bool centred = may_centre && find_mean(graph, centre);
    if (!centred)
        memset(centre, 0, store->dim * sizeof *centre);
    double unrotated = 0, rotated = 0, count = 0; /* the first two are sums of logarithms */
    for (int drawn = 0; drawn < SAMPLE; drawn++) {
        float vector[MAX_DIM];
        if (!draw(graph, vector))
            continue;
        double before = range_of_code(store, vector, current->centre, current->rotated);
        double without = range_of_code(store, vector, centre, false),
               with = may_rotate ? range_of_code(store, vector, centre, true) : without;
        if (before > 0 && without > 0 && with > 0) {
            unrotated += log(without / before);
            rotated += log(with / before);
            count++;
        }
    }
    if (!(fmin(rotated, unrotated) < count * log(WORTHWHILE_SHRINKING)))
        return false;
    next->centred = centred;
    next->rotated = rotated < unrotated;
    memcpy(next->centre, centre, store->dim * sizeof *centre);
    return true;
}

void recoding_note_vector(struct graph *graph, uint32_t slot)
{
    struct recoding *self = &graph->recoding;
    unsigned other = !graph->store.current;
    if (self->under_way) {
        store_put_code(&graph->store, other, slot);
        recoding_step(graph);
        return;
    }
    uint32_t interval = summary_of(graph)->slots / 4;
    self->stored++;
    if (self->epochs_left || self->stored < FIRST_REVIEW || self->stored < interval)
        return;
    self->stored = 0;
    self->under_way = choose_transform(graph, &graph->store.sets[other]);
    self->next_slot = 0;
}

/* Free slots are encoded too, since at int8 an older snapshot reads its vectors from the new set.
 */
bool recoding_step(struct graph *graph)
{
    struct recoding *self = &graph->recoding;
    if (!self->under_way)
        return false;
    unsigned other = !graph->store.current;
    for (int i = 0; i < SLOTS_PER_STEP && self->next_slot < summary_of(graph)->slots;
         i++, self->next_slot++)
        store_put_code(&graph->store, other, self->next_slot);
    if (self->next_slot == summary_of(graph)->slots) {
        graph->store.current = other;
        edit_summary(graph)->code_set = other;
        self->under_way = false;
        self->epochs_left = EPOCHS_TO_RECLAIM;
    }
    return true;
}

static void encode_slots(void *context, uint32_t first, uint32_t end)
{
    struct vector_store *store = context;
    for (uint32_t slot = first; slot < end; slot++)
        store_put_code(store, store->current, slot);
}

/* At int8 the code is the vector, so a recoding at the end would take twice the vectors' memory. */
void recoding_note_restored_vector(struct graph *graph, uint32_t slot)
{
    if (graph->store.precision == PRECISION_INT8)
        recoding_note_vector(graph, slot);
}

void recoding_encode_all(struct graph *graph)
{
    struct vector_store *store = &graph->store;
    uint32_t slots = summary_of(graph)->slots;
    if (store->precision == PRECISION_INT8)
        return;
    if (slots >= FIRST_REVIEW)
        choose_transform(graph, &store->sets[store->current]);
    struct pool_ranges encoding = {slots, encode_slots, store};
    pool_begin_ranges(graph->pending.pool, &encoding);
    pool_await_ranges(graph->pending.pool, &encoding);
}

void recoding_end_epoch(struct graph *graph)
{
    if (graph->recoding.epochs_left && --graph->recoding.epochs_left == 0) {
        region_trim(&graph->store.sets[!graph->store.current].coarse);
        region_trim(&graph->store.sets[!graph->store.current].fine);
    }
}
