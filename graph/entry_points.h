/* Keeps the entry points a random sample of the vertices, as they come and go. Under inner
 * product, half of them favour long vectors. Private to graph/. */
#pragma once

#include "graph/layout.h"

void entry_points_add(struct graph *graph, uint32_t vertex);

/* The slot is no longer a vertex. */
void entry_points_remove(struct graph *graph, uint32_t slot);

void entry_points_replace(struct graph *graph, uint32_t old, uint32_t successor);
