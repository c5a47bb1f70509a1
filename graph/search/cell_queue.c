#include "graph/search/cell_queue.h"

#include <float.h>
#include <sys/param.h>

#include "graph/search/rerank.h"

enum {
    CENTROIDS_AHEAD = 6,
    CELLS_PER_SENT_BACK = 10, /* at which all are queued afresh */

    /* The steps below this one are for negative z-scores, and are of even width. From it on, there
     * are so many to each doubling of the z-score plus two. */
    STEP_OF_ZERO = QUEUE_STEPS / 2,
    STEP_BITS = 4,
};

#define TAKEN (NONE - 1) /* in place of a next outlook */

#define WEIGHT_OF_LARGEST 0.5F  /* of a cell's residuals, in its width */
#define SQUARES_DEVIATION 0.15F /* of the residuals' squared lengths, relative to a large one's */
#define FARTHEST_Z_SCORE 8      /* of a slot that lies beyond its cell's mean distance */

void cell_queue_release(struct cell_queue *queue)
{
    array_free(&queue->outlooks);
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

/* Until its distances are known, an outlook holds the sizes of the cell's residuals in their place.
 */
static bool list_cells(struct search *search, struct error *error)
{
    struct cell_queue *queue = &search->searcher->queue;
    const struct cells *cells = &search->graph->cells;
    uint32_t total = ((const struct cell_totals *)view_get(search->view, &cells->totals, 0))->cells;
    array_clear(&queue->outlooks);
    if (!array_reserve(&queue->outlooks, total))
        return FAIL_MEMORY(error);
    bool has_range = false;
    for (uint32_t c = 0; search->query->ranking && c < search->query->ranking->column_count; c++)
        has_range |= search->query->ranking->columns[c].has_range;
    uint32_t count = 0;
    for (uint32_t cell = 0; cell < total; cell++) {
        const struct cell *header = view_get(search->view, &cells->headers, cell);
        if (!header->count || (has_range && !may_be_acceptable(search, cell)))
            continue;
        float typical = LENGTH_PER_FACTOR * header->total_factor / (float)header->count;
        float largest = LENGTH_PER_FACTOR * header->largest_factor;
        queue->outlooks.items[count++] = (struct cell_outlook){
            cell, .mean = typical, .deviation = typical + WEIGHT_OF_LARGEST * (largest - typical)};
    }
    queue->outlooks.count = count;
    return true;
}

/* A residual is taken to point in any direction. */
static void find_distances(struct search *search)
{
    struct cell_queue *queue = &search->searcher->queue;
    struct cell_outlook *outlooks = queue->outlooks.items;
    uint32_t count = (uint32_t)queue->outlooks.count;
    float dim = (float)search->graph->store.dim;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t next = outlooks[MIN(i + CENTROIDS_AHEAD, count - 1)].cell;
        outlooks[i].to_centroid =
            centroid_reduce(&search->graph->cells, search->view, queue->rotated, outlooks[i].cell,
                            next, !queue->is_product);
    }
    for (struct cell_outlook *outlook = outlooks; outlook < outlooks + count; outlook++) {
        float typical = outlook->mean, large = outlook->deviation;
        if (queue->is_product)
            outlook->to_centroid = -outlook->to_centroid;
        outlook->mean = outlook->to_centroid;
        outlook->deviation = reach_of(queue, outlook->to_centroid) * large;
        if (!queue->is_product) {
            outlook->mean += MIN(typical * typical * dim, 1e34F);
            outlook->deviation += SQUARES_DEVIATION * MIN(large * large * dim, 1e36F);
        }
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

float cell_queue_z_score(const struct cell_queue *queue)
{
    uint32_t steps = MAX(queue->step, STEP_OF_ZERO) - STEP_OF_ZERO;
    uint32_t bits = (leading_bits(2) + steps) << (FLT_MANT_DIG - 1 - STEP_BITS);
    float plus_two;
    memcpy(&plus_two, &bits, sizeof plus_two);
    return plus_two - 2;
}

/* It has no branch, so that a loop of it is vectorised. */
static uint32_t step_for(float beyond_limit, float deviation, float steps_per_distance)
{
    float z_score = MAX(beyond_limit, 0) / MAX(deviation, FLT_MIN);
    float steps_below = MIN(MAX(-beyond_limit, 0) * steps_per_distance, STEP_OF_ZERO);
    return step_of_z_score(z_score) - (uint32_t)(int32_t)steps_below;
}

static void push(struct cell_queue *queue, uint32_t place, uint32_t step)
{
    queue->outlooks.items[place].next = queue->first[step];
    queue->first[step] = place;
}

/* Of up to CELLS_TOGETHER outlooks, by the present limits. */
static void find_steps(const struct search *search, const struct cell_outlook *outlooks,
                       uint32_t count, uint32_t *restrict steps)
{
    float steps_per_distance = search->searcher->queue.steps_per_distance;
    float limits[CELLS_TOGETHER], means[CELLS_TOGETHER], deviations[CELLS_TOGETHER];
    uint32_t cells[CELLS_TOGETHER];
    for (uint32_t i = 0; i < count; i++) {
        cells[i] = outlooks[i].cell;
        means[i] = outlooks[i].mean;
        deviations[i] = outlooks[i].deviation;
    }
    limits_of_cells(search, cells, count, limits);
    for (uint32_t i = 0; i < count; i++)
        steps[i] = step_for(means[i] - limits[i], deviations[i], steps_per_distance);
}

/* Brings every z-score up to date, which is several times as quick as in the order of the queue. */
static void queue_all(struct search *search)
{
    struct cell_queue *queue = &search->searcher->queue;
    uint32_t total = (uint32_t)queue->outlooks.count;
    memset(queue->first, 0xff, sizeof queue->first);
    for (uint32_t first = 0; first < total; first += CELLS_TOGETHER) {
        uint32_t count = MIN(CELLS_TOGETHER, total - first), steps[CELLS_TOGETHER];
        find_steps(search, queue->outlooks.items + first, count, steps);
        for (uint32_t i = 0; i < count; i++)
            if (queue->outlooks.items[first + i].next != TAKEN)
                push(queue, first + i, MAX(steps[i], queue->step));
    }
    queue->sent_back = 0;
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
    for (size_t i = 0; i < queue->outlooks.count; i++) {
        struct cell_outlook outlook = queue->outlooks.items[i];
        nearest = MIN(nearest, outlook.mean - most * outlook.deviation);
        lowest_mean = MIN(lowest_mean, outlook.mean);
        farthest = MAX(farthest, outlook.mean + FARTHEST_Z_SCORE * outlook.deviation);
    }
    if (!limits_reset(search, queue->is_product ? nearest : MAX(nearest, 0), farthest))
        return FAIL_MEMORY(error);

    queue->steps_per_distance = STEP_OF_ZERO / MAX(farthest - lowest_mean, 1e-30F);
    queue->step = 0;
    queue->last_step = MIN(step_of_z_score(most), QUEUE_STEPS - 2);
    queue_all(search);
    return true;
}

const struct cell_outlook *cell_queue_next(struct search *search)
{
    struct cell_queue *queue = &search->searcher->queue;
    for (; queue->step <= queue->last_step; queue->step++) {
        for (uint32_t place, step; (place = queue->first[queue->step]) != NONE;) {
            struct cell_outlook *outlook = &queue->outlooks.items[place];
            queue->first[queue->step] = outlook->next;
            find_steps(search, outlook, 1, &step);
            if (step <= queue->step) {
                outlook->next = TAKEN;
                return outlook;
            }
            push(queue, place, step);
            if (++queue->sent_back > queue->outlooks.count / CELLS_PER_SENT_BACK)
                queue_all(search);
        }
    }
    return NULL;
}
