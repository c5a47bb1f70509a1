#include "graph/search/cell_queue.h"

#include <float.h>
#include <sys/param.h>

#include "graph/search/rerank.h"

enum {
    CENTROIDS_AHEAD = 6,

    /* The steps below this one are for negative z-scores, and are of even width. From it on, there
     * are so many to each doubling of the z-score plus two. */
    STEP_OF_ZERO = QUEUE_STEPS / 2,
    STEP_BITS = 4,
};

#define WEIGHT_OF_LARGEST 0.5F    /* of a cell's residuals, in its width */
#define SQUARES_DEVIATION 0.15F   /* of the residuals' squared lengths, relative to a large one's */
#define Z_SCORES_TO_HORIZON 1.25F /* from the front of the queue */
#define FARTHEST_Z_SCORE 8        /* of a slot that lies beyond its cell's mean distance */

void cell_queue_release(struct cell_queue *queue)
{
    array_free(&queue->outlooks);
    array_free(&queue->order);
    array_free(&queue->scratch);
}

bool cell_queue_take_query(struct search *search)
{
    const struct vector_store *store = &search->graph->store;
    struct cell_queue *queue = &search->searcher->queue;
    if (!cells_rotate(&search->graph->cells, search->query->vector, queue->rotated))
        return false;
    queue->is_product = store->metric == METRIC_IP;
    queue->length =
        sqrtf(store->kernels->dot(queue->rotated, queue->rotated, queue->rotated, store->dim));
    return true;
}

/* ---- Outlooks ---- */

static bool may_be_acceptable(const struct search *search, uint32_t cell)
{
    const struct ranking *ranking = search->query->ranking;
    for (uint32_t c = 0; ranking && c < ranking->column_count; c++) {
        const struct ranking_column *column = &ranking->columns[c];
        if (!column->has_range)
            continue;
        const struct zone *zone = view_get(search->view, &column_at(search, c)->zones, cell);
        if (zone->high < column->low || zone->low > column->high || zone->low > zone->high)
            return false;
    }
    return true;
}

static bool list_cells(struct search *search, struct error *error)
{
    struct cell_queue *queue = &search->searcher->queue;
    const struct cells *cells = &search->graph->cells;
    uint32_t total = ((const struct cell_totals *)view_get(search->view, &cells->totals, 0))->cells;
    array_clear(&queue->outlooks);
    array_clear(&queue->order);
    array_clear(&queue->scratch);
    if (!array_reserve(&queue->outlooks, total) || !array_reserve(&queue->order, total) ||
        !array_reserve(&queue->scratch, total))
        return FAIL_MEMORY(error);
    bool has_range = false;
    for (uint32_t c = 0; search->query->ranking && c < search->query->ranking->column_count; c++)
        has_range |= search->query->ranking->columns[c].has_range;
    const struct view_array headers = view_array_of(search->view, &cells->headers);
    uint32_t count = 0;
    for (uint32_t cell = 0; cell < total; cell++) {
        const struct cell *header = view_array_get(&headers, cell);
        if (header->count && (!has_range || may_be_acceptable(search, cell)))
            queue->outlooks.items[count++].cell = cell;
    }
    queue->outlooks.count = count;
    return true;
}

/* A residual is taken to point in any direction. */
static void foresee_distances(const struct cell_queue *queue, const struct cell *header, float dim,
                              struct cell_outlook *outlook)
{
    float typical = LENGTH_PER_FACTOR * header->total_factor / (float)header->count;
    float largest = LENGTH_PER_FACTOR * header->largest_factor;
    float large = typical + WEIGHT_OF_LARGEST * (largest - typical);
    outlook->mean = outlook->to_centroid;
    outlook->deviation = reach_of(queue, outlook->to_centroid) * large;
    if (!queue->is_product) {
        outlook->mean += MIN(typical * typical * dim, 1e34F);
        outlook->deviation += SQUARES_DEVIATION * MIN(large * large * dim, 1e36F);
    }
}

static void find_distances(struct search *search)
{
    const struct cell_queue *queue = &search->searcher->queue;
    const struct cells *cells = &search->graph->cells;
    const struct view_array headers = view_array_of(search->view, &cells->headers);
    const struct view_array centroids = view_array_of(search->view, &cells->centroids);
    struct cell_outlook *outlooks = queue->outlooks.items;
    uint32_t count = (uint32_t)queue->outlooks.count;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t cell = outlooks[i].cell, next = outlooks[MIN(i + CENTROIDS_AHEAD, count - 1)].cell;
        float reduced = centroid_reduce(cells, queue->rotated, view_array_get(&centroids, cell),
                                        view_array_get(&centroids, next), !queue->is_product);
        outlooks[i].to_centroid = queue->is_product ? -reduced : reduced;
        foresee_distances(queue, view_array_get(&headers, cell), (float)cells->store->dim,
                          &outlooks[i]);
    }
}

/* ---- Steps ---- */

static uint32_t leading_bits(float positive)
{
    uint32_t bits;
    memcpy(&bits, &positive, sizeof bits);
    return bits >> (FLT_MANT_DIG - 1 - STEP_BITS);
}

static uint32_t step_of_z_score(float z_score)
{
    return MIN(STEP_OF_ZERO + leading_bits(z_score + 2) - leading_bits(2), QUEUE_STEPS - 1);
}

static float z_score_at(uint32_t step)
{
    uint32_t steps = MAX(step, STEP_OF_ZERO) - STEP_OF_ZERO;
    uint32_t bits = (leading_bits(2) + steps) << (FLT_MANT_DIG - 1 - STEP_BITS);
    float plus_two;
    memcpy(&plus_two, &bits, sizeof plus_two);
    return plus_two - 2;
}

float cell_queue_z_score(const struct cell_queue *queue)
{
    return z_score_at(queue->step);
}

/* It has no branch, so that a loop of it is vectorised. */
static uint32_t step_for(float beyond_limit, float deviation, float steps_per_distance)
{
    float z_score = MAX(beyond_limit, 0) / MAX(deviation, FLT_MIN);
    float steps_below = MIN(MAX(-beyond_limit, 0) * steps_per_distance, STEP_OF_ZERO);
    return step_of_z_score(z_score) - (uint32_t)(int32_t)steps_below;
}

/* Of up to CELLS_TOGETHER cells, by the present limits. */
static void find_steps(const struct search *search, struct queued_cell *restrict queued,
                       uint32_t count)
{
    const struct cell_queue *queue = &search->searcher->queue;
    float limits[CELLS_TOGETHER], means[CELLS_TOGETHER], deviations[CELLS_TOGETHER];
    uint32_t cells[CELLS_TOGETHER], steps[CELLS_TOGETHER];
    for (uint32_t i = 0; i < count; i++) {
        const struct cell_outlook *outlook = &queue->outlooks.items[queued[i].place];
        cells[i] = outlook->cell;
        means[i] = outlook->mean;
        deviations[i] = outlook->deviation;
    }
    limits_of_cells(search, cells, count, limits);
    for (uint32_t i = 0; i < count; i++)
        steps[i] = step_for(means[i] - limits[i], deviations[i], queue->steps_per_distance);
    for (uint32_t i = 0; i < count; i++)
        queued[i].step = steps[i];
}

/* A counting sort, of the cells that are to be sorted and have not been taken. */
void cell_queue_sort(struct search *search)
{
    struct cell_queue *queue = &search->searcher->queue;
    struct queued_cell *waiting = queue->order.items + queue->taken, *copy = queue->scratch.items;
    uint32_t count = cell_queue_count_to_sort(queue), places[QUEUE_STEPS] = {0};
    if (count == 0)
        return;
    memcpy(copy, waiting, count * sizeof *copy);
    for (uint32_t first = 0; first < count; first += CELLS_TOGETHER)
        find_steps(search, copy + first, MIN(CELLS_TOGETHER, count - first));
    for (uint32_t i = 0; i < count; i++)
        places[copy[i].step]++;
    for (uint32_t step = 0, place = 0; step < QUEUE_STEPS; step++) {
        uint32_t at_step = places[step];
        places[step] = place;
        place += at_step;
    }
    for (uint32_t i = 0; i < count; i++)
        waiting[places[copy[i].step]++] = copy[i];

    if (queue->sorted == queue->outlooks.count)
        queue->horizon = 1 + step_of_z_score(z_score_at(waiting->step) + Z_SCORES_TO_HORIZON);
    queue->sorted = queue->taken + places[queue->horizon - 1];
}

bool cell_queue_fill(struct search *search, struct error *error)
{
    struct cell_queue *queue = &search->searcher->queue;
    if (!list_cells(search, error))
        return false;
    find_distances(search);

    /* With this z-score, a residual may point straight at the query. */
    float most = 2 * sqrtf((float)search->graph->store.dim) + 8;
    float nearest = FLT_MAX, lowest_mean = FLT_MAX, farthest = -FLT_MAX;
    for (uint32_t i = 0; i < queue->outlooks.count; i++) {
        struct cell_outlook outlook = queue->outlooks.items[i];
        queue->order.items[i].place = i;
        nearest = MIN(nearest, outlook.mean - most * outlook.deviation);
        lowest_mean = MIN(lowest_mean, outlook.mean);
        farthest = MAX(farthest, outlook.mean + FARTHEST_Z_SCORE * outlook.deviation);
    }
    if (!limits_reset(search, queue->is_product ? nearest : MAX(nearest, 0), farthest))
        return FAIL_MEMORY(error);

    queue->steps_per_distance = STEP_OF_ZERO / MAX(farthest - lowest_mean, 1e-30F);
    queue->step = 0;
    queue->last_step = MIN(step_of_z_score(most), QUEUE_STEPS - 2);
    queue->taken = queue->sorted = 0;
    return true;
}

const struct cell_outlook *cell_queue_next(struct search *search)
{
    struct cell_queue *queue = &search->searcher->queue;
    if (queue->taken == queue->sorted) {
        queue->sorted = (uint32_t)queue->outlooks.count;
        cell_queue_sort(search);
    }
    if (queue->taken == queue->sorted)
        return NULL;
    struct queued_cell next = queue->order.items[queue->taken];
    queue->step = MAX(queue->step, next.step);
    if (next.step > queue->last_step)
        return NULL;
    queue->taken++;
    return &queue->outlooks.items[next.place];
}
