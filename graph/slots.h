/* Where slots come from, and the queues that they wait in. Private to graph/. */
#pragma once

#include "graph/layout.h"

/* Makes room for at least so many. */
bool slots_reserve(struct graph *graph, uint32_t slots, struct error *error);

/* A free slot, or else a new one. Both return NONE on failure. */
uint32_t slots_take(struct graph *graph, struct error *error);
uint32_t slots_append(struct graph *graph, struct error *error);

/* Does nothing if the slot is already waiting. */
void slots_await_repair(struct graph *graph, uint32_t slot);

/* The slot that has waited longest; there must be one. */
uint32_t slots_next_repair(struct graph *graph);

/* Starts a slot on its way to reuse, if it is released and awaits no repair. */
void slots_retire_if_done(struct graph *graph, uint32_t slot);
