/* Takes a vertex out of the graph, and mends the hole. */
#pragma once

#include "graph/layout.h"

void repair_remove(struct graph *graph, uint32_t vertex);
