/* Reachability, as an invariant.
 *
 * Pruning and deletion both strand vertices, and a count of in-edges cannot see an island whose
 * members point at each other. So each vertex names one in-neighbour as its parent, and the parents
 * form a tree under the root, where every walk starts. A tree edge is dropped only once its child
 * has another parent. That costs a few steps up the tree, and needs no sweep of the graph.
 *
 * A vertex whose parent is NONE is adrift, along with all below it. That lasts only within one
 * insert or delete. The root is its own parent. Private to graph/. */
#pragma once

#include "graph/layout.h"

/* Gives the vertex a new parent from among its in-neighbours, if one will do. */
bool reachability_find_parent(struct graph *graph, uint32_t vertex);

/* Whether the edge may be dropped; moves its target to another parent if that is what it takes. */
bool reachability_release_edge(struct graph *graph, uint32_t from, uint32_t to);

/* Anchors a vertex that is adrift, adding an edge if need be. Uses the writer's walker. */
void reachability_ensure(struct graph *graph, uint32_t vertex);

/* As anchor_secure(), when the writer's walker already holds the vertex's nearest neighbours. */
void reachability_ensure_from_beam(struct graph *graph, uint32_t vertex);
