#include "graph/search/search.h"

#include <assert.h>
#include <stdlib.h>

#include "base/memory.h"
#include "graph/search/cell_scan.h"
#include "graph/search/estimates.h"
#include "graph/search/inline_filter.h"

enum {
    CODE_SCAN_GROWTH = 4, /* of the candidates kept, from one scan to the next */

    /* A scan that has kept more for each result, in vain, may need finer codes instead. */
    MAX_CANDIDATES_PER_RESULT = 16,
};

struct searcher *searcher_create(const struct graph *graph, struct error *error)
{
    struct searcher *searcher = memory_untouched(sizeof *searcher, error);
    if (searcher)
        searcher->graph = graph;
    return searcher;
}

void searcher_destroy(struct searcher *searcher)
{
    if (!searcher)
        return;
    beam_release(&searcher->beam);
    cell_queue_release(&searcher->queue);
    array_free(&searcher->limits.key_limits);
    shortlist_release(&searcher->shortlist);
    memory_unmap(searcher, sizeof *searcher);
}

static bool search_by_beam(struct search *search, struct error *error)
{
    const struct graph *graph = search->graph;
    const struct graph_query *query = search->query;
    const struct summary summary =
        *(const struct summary *)view_get(search->view, &graph->summary, 0);
    struct beam_size size = beam_size_for(graph, search->view, query);
    if (!beam_prepare(search->beam, summary.slots, beam_capacity(size), error))
        return false;

    search->with_duplicates = true;
    beam_search(graph, search->view, search->beam, search->encoded, size);
    while (beam_needs_finer_resolution(search)) {
        search->encoded->coarsest++;
        beam_resume(search->beam);
        beam_search(graph, search->view, search->beam, search->encoded, size);
    }
    bool saw_all = search->beam->count == summary.vertices;
    double share = rerank_beam(search);

    /* With under half of the expected share, the matches lie elsewhere, and better ones may be just
     * outside the beam. */
    bool found_enough =
        search->best->count == query->k && share >= expected_share(graph, search->view, query) / 2;
    search->fell_short = !saw_all && !found_enough;
    if (search->fell_short && !query->budget->exhausted)
        return inline_filter(search, share, error);
    return true;
}

/* Scans again, keeping more, for as long as the noise of the codes leaves the best in doubt. */
static bool search_by_codes(struct search *search, struct error *error)
{
    const struct graph_query *query = search->query;
    search->fell_short = true;
    for (uint32_t kept = code_scan_size(query); code_scan_pays(query->subset.count, kept);
         kept *= CODE_SCAN_GROWTH) {
        if (search->encoded->coarsest == RESOLUTION_EXACT)
            break;
        if (!beam_prepare(search->beam, 0, kept, error))
            return false;
        code_scan(search->graph, search->beam, search->encoded, &query->subset, kept,
                  query->budget);
        rerank_beam(search);
        if (query->budget->exhausted || !beam_may_be_too_short(search)) {
            search->fell_short = false;
            break;
        }
        if (kept > MAX_CANDIDATES_PER_RESULT * query->k && beam_needs_finer_resolution(search))
            search->encoded->coarsest++;
    }
    return true;
}

bool graph_search(struct searcher *searcher, struct view *view, const struct graph_query *query,
                  enum method method, struct hits *hits, struct error *error)
{
    assert(method <= METHOD_CELL_SCAN || query->subset.bits);
    assert(method == METHOD_CELL_SCAN || method == METHOD_EXACT_SCAN || !ranks_by_score(query));
    const struct graph *graph = searcher->graph;
    const struct summary *summary = view_get(view, &graph->summary, 0);
    store_encode_query(&graph->store, summary->code_set, query->vector, &searcher->encoded);
    struct search search = search_begin(searcher, view, query, hits->list);
    bool ok = true;
    switch (method) {
    case METHOD_BEAM_SEARCH:
        ok = search_by_beam(&search, error);
        break;
    case METHOD_CELL_SCAN:
        ok = cell_scan(&search, error);
        break;
    case METHOD_CODE_SCAN:
        ok = search_by_codes(&search, error);
        break;
    case METHOD_EXACT_SCAN:
        exact_scan(&search);
        break;
    }
    hits->count = search.best->count;
    hits->fell_short = search.fell_short;
    for (struct hit *hit = hits->list; hit < hits->list + hits->count; hit++) {
        if (ranks_by_score(query))
            hit->score = -hit->score;
        else
            hit->score = hit->similarity = store_score(&graph->store, hit->score);
    }
    return ok && budget_check(query->budget, error);
}

double graph_score(struct searcher *searcher, const struct view *view, const float *query,
                   uint32_t slot)
{
    const struct vector_store *store = &searcher->graph->store;
    const struct summary *summary = view_get(view, &searcher->graph->summary, 0);
    store_encode_query(store, summary->code_set, query, &searcher->encoded);
    return store_score(store, store_distance(store, &searcher->encoded, slot, slot));
}

struct shown graph_shown(const struct graph *graph, const struct view *view)
{
    const struct summary *summary = view_get(view, &graph->summary, 0);
    return (struct shown){summary->linked - summary->hidden, summary->slots, summary->vertices};
}

uint64_t searcher_distances(const struct searcher *searcher)
{
    return searcher->beam.scored;
}
