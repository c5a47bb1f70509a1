#include "graph/entry_points.h"

#include "base/random.h"

enum { DRAWS = 256 };

/* Under inner product, the answers are among the long vectors, so half of the entries are kept for
 * those. Returns the place that the vertex deserves, or NONE. */
static uint32_t place_among_longest(const struct graph *graph, uint32_t vertex)
{
    uint32_t place = NONE;
    float shortest = space_squared_length(&graph->space, vertex);
    for (uint32_t i = 0; i < MAX_ENTRIES / 2; i++) {
        float length = space_squared_length(&graph->space, summary_of(graph)->entries[i]);
        if (length < shortest) {
            shortest = length;
            place = i;
        }
    }
    return place;
}

void entries_add(struct graph *graph, uint32_t vertex)
{
    struct summary *summary = edit_summary(graph);
    summary->vertices++;
    uint32_t place = summary->entry_count < MAX_ENTRIES
                         ? summary->entry_count++
                         : random_below(&graph->random, summary->vertices);
    if (place >= MAX_ENTRIES && graph->space.metric == METRIC_IP)
        place = place_among_longest(graph, vertex);
    if (place < MAX_ENTRIES)
        summary->entries[place] = vertex;
}

void entries_remove(struct graph *graph, uint32_t slot)
{
    struct summary *summary = edit_summary(graph);
    summary->vertices--;
    uint32_t place = position_in(summary->entries, summary->entry_count, slot);
    if (place == NONE)
        return;
    for (int draw = 0; draw < DRAWS; draw++) {
        uint32_t drawn = random_below(&graph->random, summary->slots);
        if (role_of(graph, drawn) == ROLE_VERTEX &&
            position_in(summary->entries, summary->entry_count, drawn) == NONE) {
            summary->entries[place] = drawn;
            return;
        }
    }
    summary->entries[place] = summary->entries[--summary->entry_count];
}

void entries_rename(struct graph *graph, uint32_t old, uint32_t heir)
{
    struct summary *summary = edit_summary(graph);
    uint32_t place = position_in(summary->entries, summary->entry_count, old);
    if (place != NONE)
        summary->entries[place] = heir;
    if (summary->root == old)
        summary->root = heir;
}
