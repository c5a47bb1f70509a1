/* Puts a vertex into the graph. */
#pragma once

#include "graph/layout.h"

void insert_vertex(struct graph *graph, uint32_t slot);
