/* Centres and rotates the vectors before they are quantised, where that makes the codes finer. For
 * the writer. Private to graph/.
 *
 * A code's step is its vector's range over 240, and two things widen that range for nothing:
 *
 *   - An offset that all vectors share, as those of many embedding models do. Taking the mean off
 *     changes no distance under l2 or cosine. Under inner product, the graph needs each vector's
 *     length, and it is not done.
 *   - A few dimensions that vary far more than the rest, as after PCA or a matrix factorisation. A
 *     rotation evens them out. At int8, the code is also the stored vector, and it is not done.
 *
 * Each is done whenever a sample shows that it would shrink the steps enough.
 *
 * Readers share the codes, so these cannot change in place. A second set is written a few slots at
 * a time, a snapshot switches to it, and the first is given back two epochs later. */
#pragma once

#include "graph/layout.h"

/* Call it after each store_put(). */
void recoding_note_vector(struct graph *graph, uint32_t slot);

/* For a graph that is being loaded: after each store_put_vector(), and then after the last. */
void recoding_note_restored_vector(struct graph *graph, uint32_t slot);
void recoding_encode_all(struct graph *graph);

/* Encodes a few more slots. Returns false if no recoding is under way. */
bool recoding_step(struct graph *graph);

void recoding_end_epoch(struct graph *graph);
