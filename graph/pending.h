/* Inserts that wait to be made together, on several threads. For the writer. Private to graph/.
 *
 * All are planned against the same graph, each on whichever thread is free, and then linked in the
 * order in which they came. A search cannot find the others that wait, so each is also compared
 * with those before it. That is what keeps the graph as good when neighbours arrive together.
 *
 * ParlayANN groups the edges back by their source, and prunes those rows in a second parallel step.
 * Here a plan prunes the full rows that it will touch, speculatively. The writer prunes again only
 * if an earlier insert has changed the row meanwhile.
 *
 * If the latest snapshot has the same vertices as the writer's copy, the plans are made in that.
 * The writer can then link the first while the helpers still plan the last. */
#pragma once

#include "graph/layout.h"

bool pending_init(struct graph *graph, struct pool *pool, struct error *error);
bool pending_grow(struct graph *graph, uint32_t slots, struct error *error);
void pending_release(struct graph *graph);

/* For a slot that duplicates_join() has registered. With one thread, it is inserted at once. */
void pending_add(struct graph *graph, uint32_t slot);
