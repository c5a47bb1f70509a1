#include "graph/search.h"

#include <math.h>
#include <stdlib.h>

#include "base/bounds.h"
#include "base/memory.h"
#include "graph/layout.h"

enum {
    SLOTS_PER_YIELD = 256,
    SCAN_RATIO = 16, /* a unit of beam width costs about as much as scanning this many vectors */
    HURRIED_WIDTH = 512,
    ROUND = 32, /* vectors fetched together for re-scoring */
};

struct searcher {
    const struct graph *graph;
    struct walker walker;
    struct probe probe;
};

/* One query under way. Until the end, the hits' scores hold distances. */
struct search {
    const struct graph *graph;
    struct view *view;
    const struct graph_query *query;
    const struct probe *probe;
    struct hit *hits;
    uint32_t count;
};

struct searcher *searcher_create(const struct graph *graph, struct error *error)
{
    struct searcher *searcher = memory_zeroed(sizeof *searcher, error);
    if (searcher)
        searcher->graph = graph;
    return searcher;
}

void searcher_destroy(struct searcher *searcher)
{
    if (searcher)
        walker_release(&searcher->walker);
    free(searcher);
}

static bool acceptable(const struct search *search, uint32_t slot)
{
    return is_shown(search->graph, search->view, slot) &&
           search->query->accepts(search->query->context, slot);
}

static bool better(const struct search *search, struct hit a, struct hit b)
{
    if (a.score != b.score)
        return a.score < b.score;
    return search->query->precedes(search->query->context, a.slot, b.slot);
}

static double worst_wanted(const struct search *search)
{
    return search->count == search->query->k ? search->hits[search->count - 1].score : INFINITY;
}

static void keep(struct search *search, struct hit hit)
{
    if (search->count < search->query->k)
        search->count++;
    else if (!better(search, hit, search->hits[search->count - 1]))
        return;
    uint32_t place = search->count - 1;
    for (; place > 0 && better(search, hit, search->hits[place - 1]); place--)
        search->hits[place] = search->hits[place - 1];
    search->hits[place] = hit;
}

static void scan(struct search *search, uint32_t slots)
{
    search->count = 0;
    for (uint32_t slot = 0; slot < slots; slot++) {
        if (slot % SLOTS_PER_YIELD == 0)
            view_yield(search->view);
        if (!is_shown(search->graph, search->view, slot))
            continue;
        double distance = space_distance(&search->graph->space, search->probe, slot, slot);
        if (distance <= worst_wanted(search) && acceptable(search, slot))
            keep(search, (struct hit){distance, slot});
    }
}

static uint32_t next_twin(const struct search *search, uint32_t slot)
{
    return ((const struct row *)view_get(search->view, &search->graph->rows, slot))->twin;
}

/* The first acceptable slot from here on along a chain of twins, or NONE. */
static uint32_t next_acceptable(const struct search *search, uint32_t slot)
{
    for (uint32_t passed = 1; slot != NONE && !acceptable(search, slot); passed++) {
        if (passed % SLOTS_PER_YIELD == 0)
            view_yield(search->view);
        slot = next_twin(search, slot);
    }
    return slot;
}

static void keep_with_twins(struct search *search, uint32_t slot, double distance)
{
    for (uint32_t kept = 0; slot != NONE && kept < search->query->k; kept++) {
        keep(search, (struct hit){distance, slot});
        slot = next_acceptable(search, next_twin(search, slot));
    }
}

/* Whether the candidate's estimate leaves it a chance of being within `bound`. */
static bool has_chance(const struct space *space, const struct probe *probe,
                       struct candidate candidate, double bound)
{
    return candidate.distance - space_margin(space, probe, candidate.slot, candidate.distance) <=
           bound;
}

/* Returns how many of the vertices were acceptable. */
static uint32_t rescore_round(struct search *search, const uint32_t *vertices, uint32_t count)
{
    const struct space *space = &search->graph->space;
    size_t bytes = space->dim * sizeof(float);
    uint32_t ahead = (uint32_t)(LINES_AHEAD * 64 / 2 / bytes) + 1, useful = 0;
    double distances[ROUND];
    for (uint32_t i = 0; i < count; i++) {
        prefetch(space_vector(space, vertices[i]), i < ahead ? bytes : 1);
        __builtin_prefetch(view_get(search->view, &search->graph->states, vertices[i]));
    }
    for (uint32_t i = 0; i < count; i++)
        search->query->expect(search->query->context, vertices[i]);
    for (uint32_t i = 0; i < count; i++)
        distances[i] = space_distance(space, search->probe, vertices[i],
                                      vertices[i + ahead < count ? i + ahead : i]);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t slot = next_acceptable(search, vertices[i]);
        keep_with_twins(search, slot, distances[i]);
        useful += slot != NONE;
    }
    return useful;
}

/* Computes the true distance for every candidate that has a chance, so coarse codes widen the
 * re-scoring by themselves. Returns the share of those candidates that were acceptable. */
static double rescore(struct search *search, const struct walker *walker, const struct probe *probe)
{
    uint32_t tried = 0, useful = 0;
    search->count = 0;
    for (uint32_t place = 0; place < walker->count;) {
        /* While results are missing, a round takes those that should fill them, and their close
         * rivals. The rest wait for a true bound. */
        uint32_t vertices[ROUND], count = 0, missing = search->query->k - search->count;
        uint32_t last = place + missing < walker->count ? place + missing : walker->count;
        double bound = missing ? walker->beam[last - 1].distance : worst_wanted(search);
        for (; place < walker->count && count < ROUND; place++) {
            if (place < last ||
                has_chance(&search->graph->space, probe, walker->beam[place], bound))
                vertices[count++] = walker->beam[place].slot;
            else if (missing)
                break;
        }
        view_yield(search->view);
        useful += rescore_round(search, vertices, count);
        tried += count;
    }
    return (double)useful / (tried ? tried : 1);
}

/* Whether the noise of the codes rivals the differences between the candidates. The very best are
 * left out of that, since noise alone puts a few far ahead. */
static bool drowned(const struct space *space, const struct walker *walker,
                    const struct probe *probe)
{
    return probe->coarsest != PRECISION_EXACT &&
           has_chance(space, probe, walker->beam[walker->count - 1],
                      walker->beam[walker->count / 16].distance);
}

/* The width that leaves as many useful places as were asked for, if only a `share` of them are. */
static struct width widen(const struct graph_query *query, double share)
{
    double expanded = fmin(query->width / share, UINT32_MAX),
           kept = fmin((1.5 * query->k + 2) / share, UINT32_MAX);
    return (struct width){(uint32_t)expanded, (uint32_t)fmax(kept, expanded)};
}

/* Walks, and again more widely if too much of the beam went to vertices that cannot be returned.
 * Leaves `answered` false if a scan would be quicker than a wide enough walk, or there is no time
 * for one. */
static bool walk_enough(struct searcher *searcher, struct search *search,
                        const struct summary *summary, bool *answered, struct error *error)
{
    const struct graph *graph = search->graph;
    struct walker *walker = &searcher->walker;
    struct probe *probe = &searcher->probe;

    double expected = 1 - (double)summary->hidden / summary->linked;
    while (!*answered) {
        struct width width = widen(search->query, expected);
        if (search->query->hurried && width.kept > HURRIED_WIDTH)
            return true;
        if (expected < 1 &&
            (width.kept > 2 * MAX_EF || width.kept > summary->vertices / SCAN_RATIO))
            return true;
        if (!walker_prepare(walker, summary->slots, width.kept, error))
            return false;
        walk(graph, search->view, walker, probe, width);
        if (drowned(&graph->space, walker, probe)) {
            probe->coarsest++;
            continue;
        }
        double share = rescore(search, walker, probe);
        *answered = walker->count == summary->vertices ||
                    (search->count == search->query->k && share >= expected / 2);
        expected = fmax(fmin(share, expected / 2), expected / 8);
    }
    return true;
}

bool graph_search(struct searcher *searcher, struct view *view, const struct graph_query *query,
                  struct hit *hits, uint32_t *count, struct error *error)
{
    struct search search = {searcher->graph, view, query, &searcher->probe, hits, 0};
    space_probe(&search.graph->space, query->vector, &searcher->probe);
    const struct summary summary =
        *(const struct summary *)view_get(view, &search.graph->summary, 0);
    bool answered = summary.hidden == summary.linked;
    if (!answered && !query->exact && !walk_enough(searcher, &search, &summary, &answered, error))
        return false;
    if (!answered && query->hurried) {
        *count = NONE;
        return true;
    }
    if (!answered)
        scan(&search, summary.slots);
    for (uint32_t i = 0; i < search.count; i++)
        hits[i].score = space_score(&search.graph->space, hits[i].score);
    *count = search.count;
    return true;
}
