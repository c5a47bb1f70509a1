/* Sorts a few vertices by their estimated distance from one. Private to graph/. */
#pragma once

#include "graph/layout.h"

/* Fills `ranked` with the slots, at most DEGREE + 1, nearest to `from` first. */
void rank_by_distance(const struct graph *graph, const struct encoded_query *from,
                      const uint32_t *slots, uint32_t count, struct candidate *ranked);
