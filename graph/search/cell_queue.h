/* The order in which a scan takes the cells.
 *
 * A cell's limit is how near a slot must be to be of use, if it has the best values in the cell's
 * zones (distance_limits.h). Its z-score is how many deviations the mean distance of its slots lies
 * beyond that limit. The lowest z-score comes first. So the highest bids are found however far from
 * the query they lie, and the later cells are ever less likely to have a hit.
 *
 * The cells are sorted by steps of the z-score, and again when limits_update() says so. Limits
 * only fall, so a z-score only rises. Cells that are far back already are therefore left as they
 * are, until their turn comes. Private to graph/search/. */
#pragma once

#include <math.h>
#include <stdint.h>

#include "base/array.h"
#include "base/bounds.h"
#include "base/error.h"

struct search;

enum { QUEUE_STEPS = 256 };

/* What a scan knows of a cell. */
struct cell_outlook {
    uint32_t cell;
    float to_centroid;
    float mean, deviation; /* of its slots' distances */
};

struct queued_cell {
    uint32_t place, step; /* of its outlook, and of its z-score when that was last found */
};

/* Starts zeroed. */
struct cell_queue {
    float rotated[MAX_DIM], length; /* of the query */
    bool is_product;                /* distances are negated inner products */
    ARRAY(struct cell_outlook) outlooks;

    float steps_per_distance; /* for the cells whose z-score is negative */
    uint32_t step, last_step; /* that has been reached, and that leaves a cell any chance */

    /* The first so many have been taken, and the first so many are sorted. The steps of the rest
     * are at least the horizon. */
    ARRAY(struct queued_cell) order, scratch;
    uint32_t taken, sorted, horizon;
};

void cell_queue_release(struct cell_queue *queue);

/* Returns false if the query is too long for float32 arithmetic. */
bool cell_queue_take_query(struct search *search);

/* Queues every cell that may have an acceptable slot, and lifts the limits. */
bool cell_queue_fill(struct search *search, struct error *error);

/* Brings the order up to date with the limits. */
void cell_queue_sort(struct search *search);

/* How many cells that would sort. */
static inline uint32_t cell_queue_count_to_sort(const struct cell_queue *queue)
{
    return queue->sorted - queue->taken;
}

/* Returns NULL once no cell has a chance. */
const struct cell_outlook *cell_queue_next(struct search *search);

/* The z-score that the queue has reached, or 0 while that is negative. */
float cell_queue_z_score(const struct cell_queue *queue);

/* The length of what a code's residual is multiplied by, in a distance. */
static inline float reach_of(const struct cell_queue *queue, float to_centroid)
{
    return queue->is_product ? queue->length : 2 * sqrtf(to_centroid);
}
