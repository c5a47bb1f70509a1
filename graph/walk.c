#include "graph/walk.h"

#include <math.h>
#include <stdlib.h>

#include "graph/layout.h"

/* Marks, in the beam, a vertex whose row has been read. */
#define EXPANDED (UINT32_C(1) << 31)

enum {
    TRAIL_CAPACITY = 16384, /* past this, clearing all the bits is as quick */
    HOPS_PER_YIELD = 128,
};

static size_t visited_words(uint32_t slots)
{
    return (size_t)slots / 64 + 1;
}

bool walker_prepare(struct walker *walker, uint32_t slots, uint32_t width, struct error *error)
{
    if (!walker->trail) {
        walker->trail = malloc((TRAIL_CAPACITY + DEGREE) * sizeof *walker->trail);
        if (!walker->trail)
            return FAIL_MEMORY(error);
    }
    if (width > walker->most_width) {
        struct candidate *beam = realloc(walker->beam, width * sizeof *beam);
        if (!beam)
            return FAIL_MEMORY(error);
        walker->beam = beam;
        walker->most_width = width;
    }
    if (slots > walker->most_slots) {
        slots += slots / 2;
        uint64_t *visited = calloc(visited_words(slots), sizeof *visited);
        if (!visited)
            return FAIL_MEMORY(error);
        free(walker->visited);
        walker->visited = visited;
        walker->most_slots = slots;
    }
    return true;
}

void walker_release(struct walker *walker)
{
    free(walker->beam);
    free(walker->visited);
    free(walker->trail);
}

/* Marks the slots as visited, and appends to the trail those that were not. Whether a slot is new
 * is a coin toss to the branch predictor, so there is no branch on it. */
static inline uint32_t visit(struct walker *walker, const uint32_t *slots, uint32_t count)
{
    uint32_t *fresh = walker->trail + walker->trail_length, found = 0;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t slot = slots[i];
        uint64_t word = walker->visited[slot / 64];
        walker->visited[slot / 64] = word | UINT64_C(1) << slot % 64;
        fresh[found] = slot;
        found += ~word >> slot % 64 & 1;
    }
    return found;
}

static void forget_visits(struct walker *walker)
{
    if (walker->trail_length == TRAIL_CAPACITY)
        memset(walker->visited, 0, visited_words(walker->most_slots) * sizeof(uint64_t));
    else
        for (uint32_t i = 0; i < walker->trail_length; i++)
            walker->visited[walker->trail[i] / 64] = 0;
    walker->trail_length = 0;
}

/* Scores the unvisited among `slots` and admits the near ones. Returns the lowest place taken. */
static inline uint32_t explore(const struct graph *graph, const struct view *view,
                               struct walker *walker, const struct probe *probe, uint32_t width,
                               const uint32_t *slots, uint32_t count)
{
    const uint32_t *fresh = walker->trail + walker->trail_length;
    count = visit(walker, slots, count);
    walker->trail_length += count;
    if (walker->trail_length > TRAIL_CAPACITY)
        walker->trail_length = TRAIL_CAPACITY;

    float distances[DEGREE > MAX_ENTRIES ? DEGREE : MAX_ENTRIES];
    for (uint32_t i = 0; i < count; i++)
        space_prefetch(&graph->space, fresh[i]);
    space_estimate(&graph->space, probe, fresh, count, distances);

    uint32_t lowest = NONE;
    for (uint32_t i = 0; i < count; i++) {
        if (walker->count == width && distances[i] >= walker->beam[width - 1].distance)
            continue;
        walker->count += walker->count < width;
        uint32_t place = candidates_insert(walker->beam, walker->count - 1,
                                           (struct candidate){distances[i], fresh[i]});
        lowest = place < lowest ? place : lowest;
        prefetch(view_get(view, &graph->rows, fresh[i]), sizeof(struct row));
    }
    return lowest;
}

void walk(const struct graph *graph, struct view *view, struct walker *walker,
          const struct probe *probe, uint32_t width)
{
    const struct summary *summary = view_get(view, &graph->summary, 0);
    walker->count = 0;
    if (summary->root == NONE)
        return;
    explore(graph, view, walker, probe, width, summary->entries, summary->entry_count);
    explore(graph, view, walker, probe, width, &summary->root, 1);

    struct candidate *beam = walker->beam;
    for (uint32_t next = 0, hops = 1; next < walker->count; hops++) {
        if (hops % HOPS_PER_YIELD == 0)
            view_yield(view);
        const struct row *row = view_get(view, &graph->rows, beam[next].slot);
        beam[next].slot |= EXPANDED;
        uint32_t lowest = explore(graph, view, walker, probe, width, row->to, row->count);
        next = lowest < next ? lowest : next;
        while (next < walker->count && beam[next].slot & EXPANDED)
            next++;
    }
    for (uint32_t i = 0; i < walker->count; i++)
        beam[i].slot &= ~EXPANDED;
    forget_visits(walker);
}
