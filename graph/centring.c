#include "graph/centring.h"

#include <math.h>

#include "base/random.h"

enum { SAMPLE = 128, FIRST_REVIEW = 128, SLOTS_PER_STEP = 8, EPOCHS_TO_RECLAIM = 2 };

#define WORTHWHILE_SHRINKING 0.75 /* of the ranges, as a geometric mean */
#define LARGEST_CENTRE 1e10F      /* so that taking it off cannot overflow */

/* Returns false if the slot that was drawn is free. */
static bool draw(struct graph *graph, float *vector)
{
    uint32_t slot = random_below(&graph->centring.random, summary_of(graph)->slots);
    if (role_of(graph, slot) == ROLE_FREE)
        return false;
    store_normalise(&graph->store, store_vector(&graph->store, slot, vector), vector);
    return true;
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

/* The centre may be NULL. */
static double range_around(const float *vector, const float *centre, size_t dim)
{
    double low = INFINITY, high = -INFINITY;
    for (size_t i = 0; i < dim; i++) {
        double value = (double)vector[i] - (centre ? centre[i] : 0);
        low = value < low ? value : low;
        high = value > high ? value : high;
    }
    return high - low;
}

static bool is_worthwhile(struct graph *graph, const float *mean)
{
    const struct codes *current = &graph->store.sets[graph->store.current];
    float vector[MAX_DIM];
    double logarithms = 0, count = 0;
    for (int drawn = 0; drawn < SAMPLE; drawn++) {
        if (!draw(graph, vector))
            continue;
        double before =
            range_around(vector, current->centred ? current->centre : NULL, graph->store.dim);
        double after = range_around(vector, mean, graph->store.dim);
        if (before > 0 && after > 0) {
            logarithms += log(after / before);
            count++;
        }
    }
    return logarithms < count * log(WORTHWHILE_SHRINKING);
}

void centring_note_vector(struct graph *graph, uint32_t slot)
{
    struct centring *self = &graph->centring;
    unsigned other = !graph->store.current;
    if (self->under_way) {
        store_put_code(&graph->store, other, slot);
        centring_step(graph);
        return;
    }
    uint32_t interval = summary_of(graph)->slots / 4;
    self->stored++;
    if (graph->store.metric == METRIC_IP || self->epochs_left || self->stored < FIRST_REVIEW ||
        self->stored < interval)
        return;
    self->stored = 0;
    struct codes *next = &graph->store.sets[other];
    self->under_way = next->centred =
        find_mean(graph, next->centre) && is_worthwhile(graph, next->centre);
    self->next_slot = 0;
}

/* Free slots are encoded too, since at int8 an older snapshot reads its vectors from the new set.
 */
bool centring_step(struct graph *graph)
{
    struct centring *self = &graph->centring;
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

void centring_end_epoch(struct graph *graph)
{
    if (graph->centring.epochs_left && --graph->centring.epochs_left == 0) {
        region_trim(&graph->store.sets[!graph->store.current].coarse);
        region_trim(&graph->store.sets[!graph->store.current].fine);
    }
}
