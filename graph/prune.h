/* Which edges a vertex keeps: the paper's SELECT-NEIGHBORS.
 *
 * An edge from u to c is covered, and not worth having, if u has a shorter edge to some s that is
 * clearly nearer to c than u is: a walk can get to c by way of s. Private to graph/. */
#pragma once

#include "graph/layout.h"

/* Whether any of the `shorter` edges covers the edge to the candidate. */
bool prune_is_occluded(const struct graph *graph, const uint32_t *shorter, uint32_t count,
                       struct candidate candidate);

/* Picks the uncovered from a ranked list. Returns how many. */
uint32_t prune_select(const struct graph *graph, const struct candidate *ranked, uint32_t count,
                      uint32_t chosen[DEGREE]);

/* Drops the vertex's other edges, as far as reachability allows. */
void prune_keep_only(struct graph *graph, uint32_t vertex, const uint32_t *kept, uint32_t count);

/* Adds an edge if the row has room, or if pruning the row favours it. Returns whether it did. */
bool prune_offer_edge(struct graph *graph, uint32_t from, uint32_t to);
