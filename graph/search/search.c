/* Chooses among three ways to answer, each dearer than the last and surer:
 *
 *   walk    follows edges, the more widely the fewer of the vertices are acceptable
 *   sweep   reads the code of every slot in the subset
 *   scan    reads their float32 vectors
 *
 * The first two go again, more widely, if too few of their candidates turn out to be acceptable.
 * So matches that lie far from the query cost time, and no recall. */
#include "graph/search/search.h"

#include <math.h>
#include <stdlib.h>

#include "base/bounds.h"
#include "base/memory.h"
#include "graph/search/rerank.h"

enum {
    CODES_PER_WIDTH = 64, /* a unit of a walk's width costs about as much as sweeping this many */
    SLOTS_PER_KEPT = 8,   /* with fewer for each that a sweep would keep, a scan is as quick */
    MOST_KEPT = 2 * MAX_EF,
    HURRIED_WIDTH = 512,
    HURRIED_BYTES = 8 << 20,
};

struct searcher {
    const struct graph *graph;
    struct walker walker;
    struct probe probe;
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
        walker_release(&searcher->walker);
    free(searcher);
}

/* The width that leaves as many useful places as were asked for, if only a `share` of them are.
 * That share varies from one query to the next, which a selective one allows for. */
static struct width widen(const struct graph_query *query, double share)
{
    double margin = query->selective ? 1.5 - 0.35 * share : 1;
    double expanded = fmin(margin * query->width / share, UINT32_MAX),
           kept = fmin(margin * (1.5 * query->k + 2) / share, UINT32_MAX);
    return (struct width){(uint32_t)expanded, (uint32_t)fmax(kept, expanded),
                          (uint32_t)fmin(margin * query->k / share, UINT32_MAX)};
}

static enum verdict try_walks(struct search *search, const struct summary *summary,
                              struct error *error)
{
    const struct graph_query *query = search->query;
    double matches = query->share * (summary->linked - summary->hidden);
    search->chained = true;
    for (double expected = matches / summary->linked; expected > 0;) {
        struct width width = widen(query, expected);
        bool dear = width.kept > MOST_KEPT || width.expanded > matches / CODES_PER_WIDTH;
        if ((query->hurried && width.kept > HURRIED_WIDTH) || (expected < 1 && dear))
            break;
        if (!walker_prepare(search->walker, summary->slots, width_places(width), error))
            return FAILED;
        walk(search->graph, search->view, search->walker, search->probe, width);
        if (beam_is_drowned(search)) {
            search->probe->coarsest++;
            continue;
        }
        bool saw_all = search->walker->count == summary->vertices;
        double share = hits_from_beam(search);
        if (search->out_of_time)
            break;
        if (saw_all || (search->count == query->k && share >= expected / 2))
            return ANSWERED;
        expected = fmax(fmin(share, expected / 2), expected / 8);
    }
    return UNANSWERED;
}

static bool has_time_for(const struct graph_query *query, size_t bytes_each)
{
    return !query->hurried ||
           (query->subset->count * bytes_each <= HURRIED_BYTES &&
            (query->k <= HURRIED_WIDTH || query->subset->count <= 2 * HURRIED_WIDTH));
}

static enum verdict try_sweeps(struct search *search, struct error *error)
{
    const struct graph_query *query = search->query;
    search->chained = false;
    for (uint32_t kept = 3 * query->k + 34;
         kept <= MOST_KEPT && kept * SLOTS_PER_KEPT <= query->subset->count &&
         search->probe->coarsest != PRECISION_EXACT &&
         has_time_for(query, search->graph->space.coarse.stride);
         kept *= 4) {
        if (!walker_prepare(search->walker, 0, kept, error))
            return FAILED;
        sweep(search->graph, search->view, search->walker, search->probe, query->subset, kept);
        hits_from_beam(search);
        if (!beam_ends_in_doubt(search))
            return ANSWERED;
        search->probe->coarsest += kept > 16 * query->k && beam_is_drowned(search);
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
    enum verdict verdict = query->exact ? UNANSWERED : try_walks(search, &summary, error);
    if (verdict != UNANSWERED || !query->subset)
        return verdict;
    verdict = query->exact ? UNANSWERED : try_sweeps(search, error);
    if (verdict != UNANSWERED || !has_time_for(query, search->graph->space.dim * sizeof(float)))
        return verdict;
    hits_from_subset(search);
    return ANSWERED;
}

bool graph_search(struct searcher *searcher, struct view *view, const struct graph_query *query,
                  struct hit *hits, uint32_t *count, struct error *error)
{
    struct search search = {searcher->graph,   view,        query, &searcher->probe,
                            &searcher->walker, .hits = hits};
    space_probe(&search.graph->space, query->vector, &searcher->probe);
    enum verdict verdict = answer(&search, error);
    for (uint32_t i = 0; i < search.count; i++)
        hits[i].score = space_score(&search.graph->space, hits[i].score);
    *count = verdict == ANSWERED ? search.count : NONE;
    return verdict != FAILED;
}

struct shown graph_shown(const struct graph *graph, const struct view *view)
{
    const struct summary *summary = view_get(view, &graph->summary, 0);
    return (struct shown){summary->linked - summary->hidden, summary->slots};
}
