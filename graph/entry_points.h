/* Keeps the entry points a fair sample of the vertices, as they come and go. Private to graph/. */
#pragma once

#include "graph/layout.h"

void entries_add(struct graph *graph, uint32_t vertex);

/* The slot is no longer a vertex. */
void entries_remove(struct graph *graph, uint32_t slot);

void entries_rename(struct graph *graph, uint32_t old, uint32_t heir);
