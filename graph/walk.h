/* The beam search that queries and inserts share. It never allocates. */
#pragma once

#include "graph/buffers.h"
#include "graph/space.h"

struct graph;

struct candidate {
    float distance;
    uint32_t slot;
};

/* One thread's scratch space. Starts zeroed. */
struct walker {
    struct candidate *beam; /* nearest first */
    uint32_t count, most_width;
    uint64_t *visited; /* a bit for each slot; all clear between walks */
    uint32_t *trail;   /* the visited slots, for clearing */
    uint32_t trail_length, most_slots;
};

bool walker_prepare(struct walker *walker, uint32_t slots, uint32_t width, struct error *error);
void walker_release(struct walker *walker);

/* Leaves in the beam the `width` nearest vertices that it found, hidden ones included. It finds
 * fewer only if the graph has no more. */
void walk(const struct graph *graph, struct view *view, struct walker *walker,
          const struct probe *probe, uint32_t width);

/* Puts a candidate in its place in a sorted list that has room for one more. Returns the place. */
static inline uint32_t candidates_insert(struct candidate *list, uint32_t count,
                                         struct candidate candidate)
{
    for (; count > 0 && list[count - 1].distance > candidate.distance; count--)
        list[count] = list[count - 1];
    list[count] = candidate;
    return count;
}
