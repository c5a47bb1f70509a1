/* Takes a vertex out of the graph, and repairs the edges around it by the delete strategy. Private
 * to graph/. */
#pragma once

#include "graph/layout.h"

void repair_remove(struct graph *graph, uint32_t vertex);

/* Re-inserts one vertex that lost an edge under STRATEGY_GLOBAL. Returns false if none has. */
bool repair_stale(struct graph *graph);
