/* Chooses among four ways to answer a query, each slower and surer than the one before:
 *
 *   beam search        follows edges, with a larger beam the fewer of the vertices are acceptable
 *   inline filtering   follows them for as long as it takes to meet enough that are
 *   code scan          reads the quantised code of every slot in the subset
 *   exact scan         reads their stored vectors
 *
 * If one finds too few, the next takes over. So matches that lie far from the query cost time, and
 * no recall. */
#include "graph/search/search.h"

#include <math.h>
#include <stdlib.h>

#include "base/bounds.h"
#include "base/memory.h"
#include "graph/search/inline_filter.h"

enum {
    CODES_PER_EF = 64, /* one unit of ef costs about as much as scanning this many codes */
    KEPT_PER_EF = 4,   /* or as testing this many candidates */

    SLOTS_PER_KEPT = 8, /* with fewer for each candidate kept, an exact scan is as quick */
    MAX_KEPT = 2 * MAX_EF,
    EVENT_LOOP_MAX_EF = 512,
    EVENT_LOOP_MAX_HOPS = 2 * EVENT_LOOP_MAX_EF, /* as many as a search with that ef may take */
    EVENT_LOOP_SCAN_BYTES = 8 << 20,
};

enum verdict { UNANSWERED, ANSWERED, FAILED };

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
        beam_release(&searcher->beam);
    free(searcher);
}

/* The beam that leaves as many useful places as were asked for, if only a `share` of the vertices
 * are acceptable. That share varies from one query to the next, so a selective query gets a
 * margin. */
static struct beam_size beam_size_for(const struct graph_query *query, double share)
{
    double margin = query->selective ? 1.5 - 0.35 * share : 1;
    double expanded = fmin(ef_for_share(query, share), UINT32_MAX),
           kept = fmin(margin * (1.5 * query->k + 2) / share, UINT32_MAX);
    return (struct beam_size){(uint32_t)expanded, (uint32_t)fmax(kept, expanded),
                              (uint32_t)fmin(margin * query->k / share, UINT32_MAX)};
}

/* Costs are given as the bytes that a scan reads in the same time. A hop scores about ten codes,
 * fetches a row and tests an item. A scan must also find each slot in the metadata index. From 128
 * to 784 dimensions this is right within a factor of 1.5, unless all the codes are in the cache,
 * where a scan is twice as quick. */
static double codes_per_inline_hop(size_t code_bytes)
{
    enum { CODES_PER_HOP = 10, FOR_ROW_AND_TEST = 4000, FOR_INDEX = 32 };
    return (double)(CODES_PER_HOP * code_bytes + FOR_ROW_AND_TEST) /
           (double)(code_bytes + FOR_INDEX);
}

/* After a beam search in which only that share of the candidates was acceptable. */
static enum verdict try_inline_filtering(struct search *search, const struct summary *summary,
                                         double share, double matches, struct error *error)
{
    const struct graph_query *query = search->query;
    double scan_hops = matches / codes_per_inline_hop(search->graph->store.stride);
    double max_hops = fmin(2 * scan_hops, query->on_event_loop ? EVENT_LOOP_MAX_HOPS : MAX_EF);
    struct hop_limits limits = {.max = (uint32_t)max_hops, .of_scan = scan_hops};
    if (!inline_filter_plan(search, share, &limits))
        return UNANSWERED;
    if (!beam_prepare(search->beam, summary->slots, 2 * limits.max, error))
        return FAILED;
    beam_resume(search->beam);
    return inline_filter_search(search, limits) ? ANSWERED : UNANSWERED;
}

static enum verdict try_beam_searches(struct search *search, const struct summary *summary,
                                      struct error *error)
{
    const struct graph_query *query = search->query;
    double matches = query->selectivity * (summary->linked - summary->hidden);
    double expected = matches / summary->linked;
    if (expected == 0)
        return UNANSWERED;
    struct beam_size size = beam_size_for(query, expected);
    bool too_costly = size.kept > MAX_KEPT ||
                      fmax(size.ef, (double)size.kept / KEPT_PER_EF) > matches / CODES_PER_EF;
    if ((query->on_event_loop && size.kept > EVENT_LOOP_MAX_EF) || (expected < 1 && too_costly))
        return UNANSWERED;
    if (!beam_prepare(search->beam, summary->slots, beam_capacity(size), error))
        return FAILED;
    search->with_duplicates = true;
    beam_search(search->graph, search->view, search->beam, search->encoded, size);
    while (beam_needs_finer_resolution(search)) {
        search->encoded->coarsest++;
        beam_resume(search->beam);
        beam_search(search->graph, search->view, search->beam, search->encoded, size);
    }
    bool saw_all = search->beam->count == summary->vertices;
    double share = rerank_beam(search);
    if (query->budget->exhausted)
        return UNANSWERED;
    if (saw_all || (search->count == query->k && share >= expected / 2))
        return ANSWERED;
    return try_inline_filtering(search, summary, share, matches, error);
}

static bool has_time_for(const struct graph_query *query, size_t bytes_each)
{
    return !query->on_event_loop ||
           (query->subset->count * bytes_each <= EVENT_LOOP_SCAN_BYTES &&
            (query->k <= EVENT_LOOP_MAX_EF || query->subset->count <= 2 * EVENT_LOOP_MAX_EF));
}

static bool code_scan_pays(const struct search *search, uint32_t kept)
{
    const struct graph_query *query = search->query;
    bool keeps_few = kept <= MAX_KEPT && kept * SLOTS_PER_KEPT <= query->subset->count;
    bool codes_suffice = search->encoded->coarsest != RESOLUTION_EXACT;
    return keeps_few && codes_suffice && has_time_for(query, search->graph->store.stride);
}

static enum verdict try_code_scans(struct search *search, struct error *error)
{
    const struct graph_query *query = search->query;
    search->with_duplicates = false;
    for (uint32_t kept = 3 * query->k + 34; code_scan_pays(search, kept); kept *= 4) {
        if (!beam_prepare(search->beam, 0, kept, error))
            return FAILED;
        code_scan(search->graph, search->beam, search->encoded, query->subset, kept, query->budget);
        rerank_beam(search);
        if (query->budget->exhausted || !beam_may_be_too_short(search))
            return ANSWERED;
        if (kept > 16 * query->k && beam_needs_finer_resolution(search))
            search->encoded->coarsest++;
    }
    return UNANSWERED;
}

static enum verdict answer(struct search *search, struct error *error)
{
    const struct graph_query *query = search->query;
    const struct summary summary =
        *(const struct summary *)view_get(search->view, &search->graph->summary, 0);
    if (summary.hidden == summary.linked)
        return ANSWERED;
    enum verdict verdict = query->exact ? UNANSWERED : try_beam_searches(search, &summary, error);
    if (verdict != UNANSWERED || !query->subset || query->budget->exhausted)
        return verdict;
    verdict = query->exact ? UNANSWERED : try_code_scans(search, error);
    if (verdict != UNANSWERED || !has_time_for(query, search->graph->store.dim * sizeof(float)))
        return verdict;
    exact_scan(search);
    return ANSWERED;
}

bool graph_search(struct searcher *searcher, struct view *view, const struct graph_query *query,
                  struct hit *hits, uint32_t *count, struct error *error)
{
    struct search search = {searcher->graph, view,        query, &searcher->encoded,
                            &searcher->beam, .hits = hits};
    const struct summary *summary = view_get(view, &search.graph->summary, 0);
    store_encode_query(&search.graph->store, summary->code_set, query->vector, &searcher->encoded);
    enum verdict verdict = answer(&search, error);
    for (uint32_t i = 0; i < search.count; i++)
        hits[i].score = store_score(&search.graph->store, hits[i].score);
    *count = verdict == ANSWERED && !query->budget->exhausted ? search.count : NONE;
    return verdict != FAILED;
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
    return (struct shown){summary->linked - summary->hidden, summary->slots};
}

uint64_t searcher_distances(const struct searcher *searcher)
{
    return searcher->beam.scored;
}
