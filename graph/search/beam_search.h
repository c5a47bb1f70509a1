/* The beam search that queries and inserts share. It never allocates. Private to graph/. */
#pragma once

#include "graph/search/frontier.h"
#include "graph/search/subset.h"
#include "graph/vectors/store.h"
#include "snapshot/buffers.h"

struct graph;

/* The beam holds the `kept` nearest vertices seen, and the walk goes on until it has read the rows
 * of the first `expanded` of them. The rest cost nothing, and give re-scoring more to choose from.
 *
 * If only the first `wanted` matter, the walk reads from half to twice as many rows: fewer where
 * those stand well clear of the next, and more where many others are about as near. */
struct beam_size {
    uint32_t expanded, kept;
    uint32_t wanted; /* 0 for no such leeway */
};

/* What walker_prepare() must allow for. */
uint32_t beam_capacity(struct beam_size size);

enum { PATH_LENGTH = 16 };

/* One thread's scratch space. Starts zeroed. */
struct beam {
    struct candidate *candidates; /* nearest first */
    uint32_t count, capacity;
    struct candidate path[PATH_LENGTH]; /* the first vertices expanded */
    uint32_t path_length;
    struct frontier frontier;
    float batch[BATCH_SIZE + 3]; /* distances on their way to the frontier */
    uint64_t *visited;           /* a bit for each slot; all clear between walks */
    uint32_t *visit_order;       /* the visited slots, for clearing */
    uint32_t max_slots;
};

bool beam_prepare(struct beam *beam, uint32_t slots, uint32_t capacity, struct error *error);
void beam_release(struct beam *beam);

/* Leaves in the beam the `width.kept` nearest vertices that it found, hidden ones included. It
 * finds fewer only if the graph has no more. */
void beam_search(const struct graph *graph, struct view *view, struct beam *beam,
                 const struct encoded_query *encoded, struct beam_size size);

/* Fills the beam as a walk would, but from the codes of a whole subset. It follows no edge, so a
 * twin is a candidate like any other. */
void code_scan(const struct graph *graph, struct view *view, struct beam *beam,
               const struct encoded_query *encoded, const struct subset *subset, uint32_t kept);

/* Puts a candidate in its place in a sorted list that has room for one more. */
static inline void candidates_insert(struct candidate *list, uint32_t count,
                                     struct candidate candidate)
{
    for (; count > 0 && list[count - 1].distance > candidate.distance; count--)
        list[count] = list[count - 1];
    list[count] = candidate;
}
