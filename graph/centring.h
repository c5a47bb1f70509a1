/* Keeps the codes centred on the data, where that makes them finer. For the writer. Private to
 * graph/.
 *
 * A code's step is its vector's range over 240. If all vectors share an offset, as those of many
 * embedding models do, most of that range says nothing about their distances. Taking the mean off
 * changes no distance under l2 or cosine, so it is done whenever a sample shows that it would
 * shrink the steps enough. Under inner product, the graph needs each vector's length, and it is not
 * done.
 *
 * Readers share the codes, so these cannot change in place. A second set is written a few slots at
 * a time, a snapshot switches to it, and the first is given back two epochs later. */
#pragma once

#include "graph/layout.h"

/* Call it after each store_put(). */
void centring_note_vector(struct graph *graph, uint32_t slot);

/* Encodes a few more slots. Returns false if the centre is not being moved. */
bool centring_step(struct graph *graph);

void centring_end_epoch(struct graph *graph);
