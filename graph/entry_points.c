#include "graph/entry_points.h"

#include "base/random.h"

enum { DRAWS = 256 };

/* Under inner product, the answers are among the long vectors, so half of the entry points are kept
 * for those. Returns the place that the vertex deserves, or NONE. */
static uint32_t place_among_longest(const struct graph *graph, uint32_t vertex)
{
    uint32_t place = NONE;
    float shortest = store_squared_length(&graph->store, vertex);
    for (uint32_t i = 0; i < MAX_ENTRY_POINTS / 2; i++) {
        float length = store_squared_length(&graph->store, summary_of(graph)->entry_points[i]);
        if (length < shortest) {
            shortest = length;
            place = i;
        }
    }
    return place;
}

void entry_points_add(struct graph *graph, uint32_t vertex)
{
    struct summary *summary = edit_summary(graph);
    summary->generation++;
    summary->vertices++;
    uint32_t place = summary->entry_point_count < MAX_ENTRY_POINTS
                         ? summary->entry_point_count++
                         : random_below(&graph->random, summary->vertices);
    if (place >= MAX_ENTRY_POINTS && graph->store.metric == METRIC_IP)
        place = place_among_longest(graph, vertex);
    if (place < MAX_ENTRY_POINTS)
        summary->entry_points[place] = vertex;
}

void entry_points_remove(struct graph *graph, uint32_t slot)
{
    struct summary *summary = edit_summary(graph);
    summary->generation++;
    summary->vertices--;
    uint32_t place = position_in(summary->entry_points, summary->entry_point_count, slot);
    if (place == NONE)
        return;
    for (int draw = 0; draw < DRAWS; draw++) {
        uint32_t drawn = random_below(&graph->random, summary->slots);
        if (role_of(graph, drawn) == ROLE_VERTEX &&
            position_in(summary->entry_points, summary->entry_point_count, drawn) == NONE) {
            summary->entry_points[place] = drawn;
            return;
        }
    }
    summary->entry_points[place] = summary->entry_points[--summary->entry_point_count];
}

void entry_points_replace(struct graph *graph, uint32_t old, uint32_t successor)
{
    struct summary *summary = edit_summary(graph);
    summary->generation++;
    uint32_t place = position_in(summary->entry_points, summary->entry_point_count, old);
    if (place != NONE)
        summary->entry_points[place] = successor;
    if (summary->root == old)
        summary->root = successor;
}
