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
struct width {
    uint32_t expanded, kept;
    uint32_t wanted; /* 0 for no such leeway */
};

/* What walker_prepare() must allow for. */
uint32_t width_places(struct width width);

enum { ROUTE_LENGTH = 16 };

/* One thread's scratch space. Starts zeroed. */
struct walker {
    struct candidate *beam; /* nearest first */
    uint32_t count, most_width;
    struct candidate route[ROUTE_LENGTH]; /* the first vertices expanded */
    uint32_t route_length;
    struct frontier frontier;
    float batch[BATCH_SIZE + 3]; /* distances on their way to the frontier */
    uint64_t *visited;           /* a bit for each slot; all clear between walks */
    uint32_t *trail;             /* the visited slots, for clearing */
    uint32_t most_slots;
};

bool walker_prepare(struct walker *walker, uint32_t slots, uint32_t width, struct error *error);
void walker_release(struct walker *walker);

/* Leaves in the beam the `width.kept` nearest vertices that it found, hidden ones included. It
 * finds fewer only if the graph has no more. */
void walk(const struct graph *graph, struct view *view, struct walker *walker,
          const struct probe *probe, struct width width);

/* Fills the beam as a walk would, but from the codes of a whole subset. It follows no edge, so a
 * twin is a candidate like any other. */
void sweep(const struct graph *graph, struct view *view, struct walker *walker,
           const struct probe *probe, const struct subset *subset, uint32_t kept);

/* Puts a candidate in its place in a sorted list that has room for one more. */
static inline void candidates_insert(struct candidate *list, uint32_t count,
                                     struct candidate candidate)
{
    for (; count > 0 && list[count - 1].distance > candidate.distance; count--)
        list[count] = list[count - 1];
    list[count] = candidate;
}
