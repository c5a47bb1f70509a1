/* Puts a vertex into the graph. Private to graph/. */
#pragma once

#include "graph/layout.h"

void insert_vertex(struct graph *graph, uint32_t slot);

/* Chooses a vertex's edges afresh, as if it were new. */
void insert_again(struct graph *graph, uint32_t vertex);
