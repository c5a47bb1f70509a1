/* Keeps every vertex reachable from the root, which every search visits. Private to graph/.
 *
 * Pruning and deletion can both cut vertices off, and a count of in-edges cannot see an island
 * whose members point at each other. So the graph keeps a spanning tree: each vertex names one
 * in-neighbour as its parent, and the root is its own parent. An edge of the tree is dropped only
 * once its child has another parent. That costs a few steps up the tree, and no pass over the
 * graph.
 *
 * A vertex whose parent is NONE is orphaned, and all below it are cut off with it. That lasts only
 * within one insert or delete. */
#pragma once

#include "graph/layout.h"

/* Gives the vertex a new parent from among its in-neighbours, if one will do. */
bool reachability_find_parent(struct graph *graph, uint32_t vertex);

/* Whether the edge may be dropped; moves its target to another parent if that is what it takes. */
bool reachability_release_edge(struct graph *graph, uint32_t from, uint32_t to);

/* Gives an orphaned vertex a parent, adding an edge if need be. Uses the writer's beam. */
void reachability_ensure(struct graph *graph, uint32_t vertex);
