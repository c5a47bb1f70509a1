/* The best k of the hits that are offered. They wait unsorted, and are merged in a batch at a time,
 * so a hit costs a few steps however many there are. Private to graph/search/. */
#pragma once

#include <math.h>

#include "graph/search/search.h"

enum { MAX_WAITING_HITS = 1024 };

/* Until the search ends, a hit's score is lower for better, like a distance. */
struct best_hits {
    const struct graph_query *query;
    struct hit *list; /* sorted, with room for k */
    uint32_t count, waiting_count;
    struct hit waiting[MAX_WAITING_HITS], scratch[MAX_WAITING_HITS];
};

void best_hits_begin(struct best_hits *best, const struct graph_query *query, struct hit *list);
void best_hits_offer(struct best_hits *best, struct hit hit);

/* Merges those that wait into the list. */
void best_hits_settle(struct best_hits *best);

/* How many it lacks of k. If none, it settles, so that the bound is up to date. */
uint32_t best_hits_missing(struct best_hits *best);

/* Sorts by score, but may leave those that are very close in any order, with the same `key`. */
void hits_sort_roughly(struct hit *hits, struct hit *scratch, size_t count);

/* These two go by the list alone, so they may admit a hit that will not last. */
bool best_hits_would_take(const struct best_hits *best, struct hit hit);

static inline double best_hits_bound(const struct best_hits *best)
{
    return best->count < best->query->k ? INFINITY : best->list[best->count - 1].score;
}
