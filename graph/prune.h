/* Which edges a vertex keeps: RobustPrune, from Vamana. With an alpha of 1 it is HNSW's heuristic,
 * and SELECT-NEIGHBORS in the paper of Xu et al. Private to graph/.
 *
 * Candidates are taken nearest first. An edge from u to s occludes the candidate c if alpha * d(s,
 * c) <= d(u, c), since a search can then get to c by way of s.
 *
 * Ours differs from Vamana's in that alpha applies to squared distances, which are estimated from
 * the codes; a full row is pruned with an alpha of 1; and an edge that keeps its target reachable
 * is not dropped. */
#pragma once

#include "graph/layout.h"

/* Whether any of the `shorter` edges occludes the edge to the candidate. */
bool prune_is_occluded(const struct graph *graph, const uint32_t *shorter, uint32_t count,
                       struct candidate candidate);

/* Picks from a ranked list the candidates that are not occluded. Returns how many. */
uint32_t prune_select(const struct graph *graph, const struct candidate *ranked, uint32_t count,
                      uint32_t chosen[DEGREE]);

/* Drops the vertex's other edges, except the learnt, as far as reachability allows. */
void prune_keep_only(struct graph *graph, uint32_t vertex, const uint32_t *kept, uint32_t count);

/* Adds an edge if the row has room, or if pruning the row favours it. Returns whether it did. */
bool prune_offer_edge(struct graph *graph, uint32_t from, uint32_t to);

/* What pruning a full row for a new edge would do. */
struct pruning {
    struct row before;
    bool favours_edge;
    uint32_t dropped_count, dropped[DEGREE];
};

/* This reads only the row, which is that of `from`, and codes. The writer's helpers may call it. */
void prune_plan(const struct graph *graph, uint32_t from, const struct row *row, uint32_t to,
                struct pruning *pruning);

/* As prune_offer_edge(). The plan, which may be NULL, is used if the row is still the same. */
bool prune_offer_planned_edge(struct graph *graph, uint32_t from, uint32_t to,
                              const struct pruning *plan);
