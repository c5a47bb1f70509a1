/* How near to the query a slot must be for its score to pass the shortlist's threshold.
 *
 * Bounding a formula for every slot, or even for every cell, would cost more than scanning. So each
 * column's values are divided into buckets, and a bisection finds the greatest distance that leaves
 * a bucket's slots a chance, whatever their other columns hold. A limit is then one lookup for each
 * column. As the threshold rises, some values are left with no chance at any distance, and the
 * buckets are laid anew over the rest.
 *
 * Where columns go by a key column, each key has one limit, for all of those and for whether it is
 * acceptable. So a join costs a slot one lookup, however many of its fields a query reads.
 * Private to graph/search/. */
#pragma once

#include "base/array.h"
#include "graph/cells/cells.h"
#include "graph/search/ranking.h"

struct search;

/* The first bucket is for slots with no value. */
enum { VALUE_BUCKETS = 128 };

enum { CELLS_TOGETHER = 64 };

struct column_limits {
    struct zone zone; /* outside which no value has a chance */
    bool has_buckets;
    float least_height;
    float distances[VALUE_BUCKETS];

    /* The greatest of those distances up to each bucket, and from it on. The first bucket counts
     * for neither, and has -INFINITY. */
    float up_to[VALUE_BUCKETS], from[VALUE_BUCKETS];
};

struct distance_limits {
    float nearest, farthest; /* limits are sought between these distances */
    double threshold;        /* that they are for */
    size_t work;             /* in lanes, since they were found */
    float for_all;
    struct column_limits columns[MAX_RANKING_COLUMNS];
    size_t key_count; /* that have limits */
    ARRAY(float) key_limits;
    float *of_keys[MAX_JOINS]; /* for each key column, its part of those */
};

/* Lifts all limits. The cells have been surveyed. Returns false for lack of memory. */
bool limits_reset(struct search *search, float nearest, float farthest);

/* Follows the threshold, once the scan has done enough `work` for that to pay. Returns whether the
 * cells are then to be sorted again. */
bool limits_update(struct search *search);

/* For up to CELLS_TOGETHER cells, the greatest limit of any slot, though at most the farthest. */
void limits_of_cells(const struct search *search, const uint32_t *cells, uint32_t count,
                     float *limits);

/* Takes a bit for each lane of each of the cell's blocks, and keeps those whose values leave a slot
 * at that distance a chance. */
void keep_hopeful_lanes(const struct search *search, const struct cell *header, float distance,
                        uint32_t *lanes);

/* Gives each lane's limit. */
void limits_of_block(const struct search *search, uint32_t block, float limits[BLOCK_SIZE]);

/* A bit for each lane whose values are within the columns' ranges. */
uint32_t lanes_in_ranges(const struct search *search, uint32_t block);
