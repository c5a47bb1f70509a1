#include "graph/walk.h"

#include <stdlib.h>

#include "graph/layout.h"

/* Marks, in the beam, a vertex whose row has been read. */
#define EXPANDED (UINT32_C(1) << 31)

enum {
    TRAIL_CAPACITY = 16384, /* past this, clearing all the bits is as quick */
    HOPS_PER_YIELD = 128,
    AHEAD = 16,       /* codes on their way from memory */
    GROUP = 4,        /* codes scored together */
    CAREFUL_HOPS = 3, /* the first hops nearly always find something nearer, so none is hurried */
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

/* A walk spends most of its time waiting for codes to come from memory. So the trail is also a
 * queue: a slot is visited, then its code is fetched, and some slots later it is scored. When the
 * queue runs low, the next vertex is expanded without waiting for the last scores, which now and
 * then wastes a hop and always keeps the memory busy. */
struct pace {
    uint32_t scored, fetched, visited; /* places on the trail */
    uint32_t next;                     /* no earlier place in the beam is left to expand */
    bool trail_lost;
    uint32_t hops;
    uint32_t count; /* in the beam */
    float bound;    /* what a candidate must beat to enter the beam */
};

/* Appends to the trail the slots that are new. That is a coin toss to the branch predictor, so
 * there is no branch on it. */
static inline void visit(struct walker *walker, struct pace *pace, const uint32_t *slots,
                         uint32_t count)
{
    uint32_t *restrict trail = walker->trail;
    uint64_t *restrict bits = walker->visited;
    if (pace->visited > TRAIL_CAPACITY) {
        memmove(trail, trail + pace->scored, (pace->visited - pace->scored) * sizeof *trail);
        pace->visited -= pace->scored;
        pace->fetched -= pace->scored;
        pace->scored = 0;
        pace->trail_lost = true;
    }
    size_t end = pace->visited;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t slot = slots[i];
        uint64_t word = bits[slot / 64], bit = UINT64_C(1) << slot % 64;
        bits[slot / 64] = word | bit;
        trail[end] = slot;
        end += !(word & bit);
    }
    pace->visited = (uint32_t)end;
}

static void forget_visits(struct walker *walker, struct pace pace)
{
    if (pace.trail_lost)
        memset(walker->visited, 0, visited_words(walker->most_slots) * sizeof(uint64_t));
    else
        for (uint32_t i = 0; i < pace.visited; i++)
            walker->visited[walker->trail[i] / 64] = 0;
}

static inline uint32_t least(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

/* Moves `next` to the nearest vertex that is still to be expanded. Returns whether there is one. */
static inline bool find_next(const struct candidate *beam, struct pace *pace, struct width width)
{
    uint32_t end = least(pace->count, width.expanded);
    while (pace->next < end && beam[pace->next].slot & EXPANDED)
        pace->next++;
    return pace->next < end;
}

static inline void expand(const struct graph *graph, struct view *view, struct walker *walker,
                          struct pace *pace)
{
    struct candidate *nearest = &walker->beam[pace->next];
    if (pace->hops < ROUTE_LENGTH)
        walker->route[pace->hops] = *nearest;
    if (++pace->hops % HOPS_PER_YIELD == 0)
        view_yield(view);
    const struct row *row = view_get(view, &graph->rows, nearest->slot);
    nearest->slot |= EXPANDED;
    visit(walker, pace, row->to, row->count);
}

static inline void score_group(const struct space *space, const struct probe *probe,
                               struct walker *walker, struct pace *pace, uint32_t kept)
{
    for (uint32_t end = least(pace->visited, pace->scored + AHEAD); pace->fetched < end;)
        space_prefetch(space, walker->trail[pace->fetched++]);
    const uint32_t *slots = walker->trail + pace->scored;
    uint32_t group = least(pace->visited - pace->scored, GROUP);
    float distances[GROUP];
    space_estimate(space, probe, slots, group, distances);
    pace->scored += group;

    for (uint32_t i = 0; i < group; i++) {
        if (distances[i] >= pace->bound && pace->count == kept)
            continue;
        pace->count += pace->count < kept;
        uint32_t place = candidates_insert(walker->beam, pace->count - 1,
                                           (struct candidate){distances[i], slots[i]});
        pace->next = least(place, pace->next);
        pace->bound = walker->beam[pace->count - 1].distance;
    }
}

void walk(const struct graph *graph, struct view *view, struct walker *walker,
          const struct probe *probe, struct width width)
{
    const struct summary *summary = view_get(view, &graph->summary, 0);
    struct pace pace = {0};
    visit(walker, &pace, summary->entries, summary->entry_count);
    visit(walker, &pace, &summary->root, summary->root != NONE);
    while (pace.scored < pace.visited) {
        score_group(&graph->space, probe, walker, &pace, width.kept);
        while (find_next(walker->beam, &pace, width)) {
            if (pace.visited - pace.scored >= (pace.hops < CAREFUL_HOPS ? 1 : AHEAD)) {
                prefetch(view_get(view, &graph->rows, walker->beam[pace.next].slot),
                         sizeof(struct row));
                break;
            }
            expand(graph, view, walker, &pace);
        }
    }
    for (uint32_t i = 0; i < pace.count; i++)
        walker->beam[i].slot &= ~EXPANDED;
    walker->count = pace.count;
    walker->route_length = least(pace.hops, ROUTE_LENGTH);
    forget_visits(walker, pace);
}
