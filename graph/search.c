#include "graph/search.h"

#include <math.h>
#include <stdlib.h>

#include "base/bounds.h"
#include "base/memory.h"
#include "graph/layout.h"

enum {
    SLOTS_PER_YIELD = 256,
    SCAN_RATIO = 16, /* a unit of beam width costs about as much as scanning this many vectors */
    VECTORS_AHEAD = 4,
};

struct searcher {
    const struct graph *graph;
    struct walker walker;
    _Alignas(CACHE_LINE) int8_t code[];
};

/* One query under way. Until the end, the hits' scores hold distances. */
struct search {
    const struct graph *graph;
    struct view *view;
    const struct graph_query *query;
    struct hit *hits;
    uint32_t count;
};

struct searcher *searcher_create(const struct graph *graph, struct error *error)
{
    struct searcher *searcher = memory_zeroed(sizeof *searcher + graph->space.code_stride, error);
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
        double distance = space_distance(&search->graph->space, search->query->vector, slot);
        if (distance <= worst_wanted(search) && acceptable(search, slot))
            keep(search, (struct hit){distance, slot});
    }
}

/* Offers a vertex and its twins. Returns whether any of them was acceptable. */
static bool rescore_vertex(struct search *search, uint32_t vertex)
{
    double distance = space_distance(&search->graph->space, search->query->vector, vertex);
    uint32_t accepted = 0;
    for (uint32_t slot = vertex; slot != NONE && accepted < search->query->k;
         slot = ((const struct row *)view_get(search->view, &search->graph->rows, slot))->twin) {
        if (acceptable(search, slot)) {
            keep(search, (struct hit){distance, slot});
            accepted++;
        }
    }
    return accepted > 0;
}

/* Computes the true distance for every candidate whose estimate leaves it a chance, so coarse codes
 * widen the re-scoring by themselves. Returns the share of those that were acceptable. */
static double rescore(struct search *search, const struct walker *walker, const struct probe *probe)
{
    const struct space *space = &search->graph->space;
    uint32_t tried = 0, useful = 0, fetched = 0;
    search->count = 0;
    for (uint32_t i = 0; i < walker->count; i++) {
        for (; fetched < i + VECTORS_AHEAD && fetched < walker->count && fetched < search->query->k;
             fetched++)
            prefetch(space_vector(space, walker->beam[fetched].slot), space->dim * sizeof(float));
        struct candidate next = walker->beam[i];
        if (next.distance - space_margin(space, probe, next.slot, next.distance) >
            worst_wanted(search))
            continue;
        tried++;
        useful += rescore_vertex(search, next.slot);
    }
    return (double)useful / (tried ? tried : 1);
}

/* Whether the noise of the codes rivals the differences between all the candidates. */
static bool drowned(const struct space *space, const struct walker *walker,
                    const struct probe *probe)
{
    struct candidate first = walker->beam[0], last = walker->beam[walker->count - 1];
    return walker->count > 2 &&
           last.distance - first.distance < space_margin(space, probe, last.slot, last.distance);
}

/* Walks, and widens the walk if too much of its beam went to vertices that cannot be returned.
 * Sets `answered` unless a scan would be quicker than a wide enough walk. */
static bool walk_enough(struct searcher *searcher, struct search *search, uint32_t vertices,
                        bool *answered, struct error *error)
{
    const struct graph *graph = search->graph;
    const struct graph_query *query = search->query;
    struct walker *walker = &searcher->walker;
    struct probe probe = space_probe(&graph->space, query->vector, searcher->code);
    uint32_t wanted = query->width > query->k ? query->width : query->k;
    for (uint32_t width = wanted;;) {
        const struct summary *summary = view_get(search->view, &graph->summary, 0);
        if (!walker_prepare(walker, summary->slots, width, error))
            return false;
        walk(graph, search->view, walker, &probe, width);
        if (probe.too_close < INFINITY && drowned(&graph->space, walker, &probe)) {
            probe.too_close = INFINITY;
            continue;
        }
        double share = rescore(search, walker, &probe);
        *answered = walker->count == vertices ||
                    (search->count == query->k && share * width >= 0.75 * wanted);
        width = (uint32_t)fmax(2.0 * width, wanted / fmax(share, 1.0 / width));
        if (*answered || width > MAX_EF || width > vertices / SCAN_RATIO)
            return true;
    }
}

bool graph_search(struct searcher *searcher, struct view *view, const struct graph_query *query,
                  struct hit *hits, uint32_t *count, struct error *error)
{
    struct search search = {searcher->graph, view, query, hits, 0};
    const struct summary *summary = view_get(view, &search.graph->summary, 0);
    uint32_t slots = summary->slots, vertices = summary->vertices;
    bool answered = vertices == 0;
    if (!answered && !query->exact && !walk_enough(searcher, &search, vertices, &answered, error))
        return false;
    if (!answered)
        scan(&search, slots);
    for (uint32_t i = 0; i < search.count; i++)
        hits[i].score = space_score(&search.graph->space, hits[i].score);
    *count = search.count;
    return true;
}
