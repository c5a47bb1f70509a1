/* Puts a vertex into the graph, in two steps. Planning only reads, and is most of the work, so
 * pending.h does it for many vertices at once. Linking is the writer's. Private to graph/. */
#pragma once

#include "graph/prune.h"

struct insert_plan {
    uint32_t near_copy_of; /* or NONE */
    uint32_t count, neighbours[DEGREE];
    uint32_t pruned; /* a bit for each neighbour that has the next of the prunings */
    struct pruning prunings[DEGREE]; /* of rows that have no room for an edge back */
};

/* `earlier` are slots that will be linked before this one, and so cannot be found by a search. */
void insert_plan(const struct graph *graph, struct view *view, struct beam *beam, uint32_t slot,
                 const uint32_t *earlier, uint32_t earlier_count, struct insert_plan *plan);

/* Returns false, with nothing done, if the plan counts on a slot that has become no vertex. */
bool insert_link(struct graph *graph, uint32_t slot, const struct insert_plan *plan);

/* Both steps. */
void insert_vertex(struct graph *graph, uint32_t slot);

/* Chooses a vertex's edges afresh, as if it were new. */
void insert_again(struct graph *graph, uint32_t vertex);
