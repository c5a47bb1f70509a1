#include "graph/search/beam_search.h"

#include <math.h>
#include <stdlib.h>

#include "graph/layout.h"

enum {
    TRAIL_CAPACITY = 16384, /* past this, clearing all the bits is as quick */
    HOPS_PER_YIELD = 128,
    WHILE_ROW_COMES = 8, /* codes scored between choosing a vertex and reading its row */
    CAREFUL_HOPS = 3, /* the first hops nearly always find something nearer, so none is hurried */
};

/* Where neighbours fill a space of D dimensions, the nth nearest has a squared distance that grows
 * as n^(2 / D). This is for D = 20, and anything from 15 to 30 does nearly as well. Data far from
 * that ends its walks at half or twice the width, and loses only the saving. */
#define GROWTH 0.1F
#define OVERSHOOT 1.5F /* so that data of fewer dimensions also gets the recall of its width */

/* When to stop. The next vertex is expanded if it ranks among the first `fewest`, or if it ranks
 * among the first `most` and is within `reach` of the last that is wanted. */
struct limits {
    uint32_t wanted, fewest, most;
    float reach; /* as a share of that one's distance */
};

static struct limits limits_for(struct width width)
{
    if (!width.wanted || width.expanded <= width.wanted)
        return (struct limits){width.expanded, width.expanded, width.expanded};
    uint32_t half = width.expanded / 2;
    return (struct limits){
        width.wanted, half > width.wanted ? half : width.wanted, 2 * width.expanded,
        powf(OVERSHOOT * (float)width.expanded / (float)width.wanted, GROWTH) - 1};
}

uint32_t width_places(struct width width)
{
    uint32_t most = limits_for(width).most;
    return most > width.kept ? most : width.kept;
}

static size_t visited_words(uint32_t slots)
{
    return (size_t)slots / 64 + 1;
}

bool walker_prepare(struct walker *walker, uint32_t slots, uint32_t width, struct error *error)
{
    if (!walker->trail) {
        walker->trail = calloc(TRAIL_CAPACITY + DEGREE + BATCH_SIZE, sizeof *walker->trail);
        if (!walker->trail)
            return FAIL_MEMORY(error);
    }
    if (width > walker->most_width) {
        struct candidate *beam = realloc(walker->beam, width * sizeof *beam);
        if (!beam)
            return FAIL_MEMORY(error);
        walker->beam = beam;
        if (!frontier_prepare(&walker->frontier, width, error))
            return false;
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
    frontier_release(&walker->frontier);
}

/* A walk would spend most of its time waiting for codes to come from memory. So the trail is also a
 * queue: a slot is visited, its code is fetched, some slots later it is scored, and then it is
 * pushed to the frontier. The next vertex is chosen while a reserve of slots is still unscored,
 * which now and then wastes a hop and always keeps the memory busy. */
struct pace {
    uint32_t pushed, scored, fetched, visited; /* places on the trail */
    uint32_t dropped;                          /* from the front of the trail, when it was full */
    uint32_t hops;
};

/* Appends to the trail the slots that are new. That is a coin toss to the branch predictor, so
 * there is no branch on it. */
static inline void visit(struct walker *walker, struct pace *pace, const uint32_t *slots,
                         uint32_t count)
{
    uint32_t *restrict trail = walker->trail;
    uint64_t *restrict bits = walker->visited;
    if (pace->visited > TRAIL_CAPACITY) {
        memmove(trail, trail + pace->pushed, (pace->visited - pace->pushed) * sizeof *trail);
        pace->visited -= pace->pushed;
        pace->fetched -= pace->pushed;
        pace->scored -= pace->pushed;
        pace->dropped += pace->pushed;
        pace->pushed = 0;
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
    if (pace.dropped || visited_words(walker->most_slots) < 8 * (size_t)pace.visited)
        memset(walker->visited, 0, visited_words(walker->most_slots) * sizeof(uint64_t));
    else
        for (uint32_t i = 0; i < pace.visited; i++)
            walker->visited[walker->trail[i] / 64] = 0;
}

static inline uint32_t least(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

/* Scores up to `most` more slots, for the batch that is being filled. */
static inline void score(const struct space *space, const struct probe *probe,
                         struct walker *walker, struct pace *pace, uint32_t most)
{
    const uint32_t *trail = walker->trail;
    uint32_t ahead = probe->with.ahead, waiting = pace->visited - pace->scored;
    uint32_t count = least(least(most, waiting), BATCH_SIZE - (pace->scored - pace->pushed));
    for (uint32_t end = least(pace->visited, pace->scored + ahead); pace->fetched < end;)
        space_prefetch(space, trail[pace->fetched++]);
    space_estimate(space, probe, trail + pace->scored, count, waiting,
                   walker->batch + (pace->scored - pace->pushed));
    pace->scored += count;
    pace->fetched = least(pace->visited, pace->scored + ahead);
}

/* The distance that a vertex must be under to rank among the first `places`. */
static inline float bound_at(const struct walker *walker, uint32_t places)
{
    return walker->count < places ? INFINITY : walker->beam[places - 1].distance;
}

static inline float bound_within(const struct walker *walker, struct limits limits)
{
    if (walker->count < limits.fewest)
        return INFINITY;
    float last = bound_at(walker, limits.wanted), bound = last + limits.reach * fabsf(last);
    float low = bound_at(walker, limits.fewest), high = bound_at(walker, limits.most);
    bound = bound > low ? bound : low;
    return bound < high ? bound : high;
}

/* Moves the nearest vertex of the frontier to a beam of so many places, if it is under the bound.
 */
static inline bool admit(struct walker *walker, float bound, uint32_t places,
                         struct candidate *nearest)
{
    if (!frontier_pop(&walker->frontier, bound, nearest))
        return false;
    walker->count += walker->count < places;
    candidates_insert(walker->beam, walker->count - 1, *nearest);
    return true;
}

static inline void push_batch(struct walker *walker, struct pace *pace)
{
    if (pace->pushed < pace->scored)
        frontier_push(&walker->frontier, walker->trail + pace->pushed, walker->batch,
                      pace->scored - pace->pushed);
    pace->pushed = pace->scored;
}

static inline void expand(const struct graph *graph, struct view *view, struct walker *walker,
                          const struct probe *probe, struct pace *pace, struct candidate vertex)
{
    if (pace->hops < ROUTE_LENGTH)
        walker->route[pace->hops] = vertex;
    if (++pace->hops % HOPS_PER_YIELD == 0)
        view_yield(view);
    const struct row *row = view_get(view, &graph->rows, vertex.slot);
    prefetch(row, sizeof *row);
    score(&graph->space, probe, walker, pace, WHILE_ROW_COMES);
    visit(walker, pace, row->to, row->count);
}

void walk(const struct graph *graph, struct view *view, struct walker *walker,
          const struct probe *probe, struct width width)
{
    const struct summary *summary = view_get(view, &graph->summary, 0);
    const struct limits limits = limits_for(width);
    const uint32_t places = width_places(width);
    struct pace pace = {0};
    struct candidate nearest;
    walker->count = 0;
    frontier_reset(&walker->frontier, places);
    visit(walker, &pace, summary->entries, summary->entry_count);
    visit(walker, &pace, &summary->root, summary->root != NONE);
    for (uint32_t reserve = 0;;) {
        uint32_t waiting = pace.visited - pace.scored;
        if (waiting > reserve)
            score(&graph->space, probe, walker, &pace, (waiting - reserve + 3) & ~3U);
        push_batch(walker, &pace);
        if (pace.visited - pace.scored > reserve)
            continue;
        bool seen_enough = pace.dropped + pace.visited >= width.kept;
        float bound = seen_enough ? bound_within(walker, limits) : bound_at(walker, width.kept);
        if (admit(walker, bound, places, &nearest)) {
            expand(graph, view, walker, probe, &pace, nearest);
            reserve = pace.hops < CAREFUL_HOPS ? 0 : probe->with.ahead + WHILE_ROW_COMES;
        } else if (pace.scored < pace.visited) {
            reserve = 0;
        } else {
            break;
        }
    }
    walker->count = least(walker->count, width.kept);
    while (admit(walker, bound_at(walker, width.kept), width.kept, &nearest))
        continue;
    walker->route_length = least(pace.hops, ROUTE_LENGTH);
    forget_visits(walker, pace);
}
