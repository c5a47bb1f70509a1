#include <math.h>

#include "graph/layout.h"

enum { STRETCH = 1024 };

void sweep(const struct graph *graph, struct view *view, struct walker *walker,
           const struct probe *probe, const struct subset *subset, uint32_t kept)
{
    uint32_t slots[STRETCH + BATCH_SIZE] = {0};
    frontier_reset(&walker->frontier, kept);
    for (size_t word = 0; word < subset->words; view_yield(view)) {
        uint32_t count = subset_list(subset, &word, slots, STRETCH);
        for (uint32_t i = 0; i < count && i < probe->with.ahead; i++)
            space_prefetch(&graph->space, slots[i]);
        for (uint32_t at = 0; at < count; at += BATCH_SIZE) {
            uint32_t size = count - at < BATCH_SIZE ? count - at : BATCH_SIZE;
            space_estimate(&graph->space, probe, slots + at, size, count - at, walker->batch);
            frontier_push(&walker->frontier, slots + at, walker->batch, size);
        }
    }
    walker->count = 0;
    while (walker->count < kept &&
           frontier_pop(&walker->frontier, INFINITY, &walker->beam[walker->count]))
        walker->count++;
}
