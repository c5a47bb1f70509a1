/* Chooses among three ways to answer, each dearer than the last and surer:
 *
 *   walk    follows edges, the more widely the fewer of the vertices are acceptable
 *   sweep   reads the code of every slot in the subset
 *   scan    reads their float32 vectors
 *
 * The first two guess what share of their candidates will be acceptable, and go again if too few
 * were. So matches that lie far from the query cost time, and no recall. */
#include "graph/search.h"

#include <math.h>
#include <stdlib.h>

#include "base/bounds.h"
#include "base/memory.h"
#include "graph/hits.h"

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

/* Whether a beam was wide enough. If not, lowers the share to be `expected` of the next. */
static bool conclude(struct search *search, uint32_t population, double *expected)
{
    bool saw_all = search->walker->count == population;
    double share = hits_from_beam(search);
    if (saw_all || (search->count == search->query->k && share >= *expected / 2))
        return true;
    *expected = fmax(fmin(share, *expected / 2), *expected / 8);
    return false;
}

/* The width that leaves as many useful places as were asked for, if only a `share` of them are.
 * That share varies from one query to the next, which a selective one allows for. */
static struct width widen(const struct graph_query *query, double share)
{
    double margin = query->selective ? 1.5 - 0.35 * share : 1;
    double expanded = fmin(margin * query->width / share, UINT32_MAX),
           kept = fmin(margin * (1.5 * query->k + 2) / share, UINT32_MAX);
    return (struct width){(uint32_t)expanded, (uint32_t)fmax(kept, expanded)};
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
        if (!walker_prepare(search->walker, summary->slots, width.kept, error))
            return FAILED;
        walk(search->graph, search->view, search->walker, search->probe, width);
        if (beam_is_drowned(search))
            search->probe->coarsest++;
        else if (conclude(search, summary->vertices, &expected))
            return ANSWERED;
    }
    return UNANSWERED;
}

static bool has_time_for(const struct graph_query *query, size_t bytes_each)
{
    return !query->hurried || query->subset->count * bytes_each <= HURRIED_BYTES;
}

static enum verdict try_sweeps(struct search *search, struct error *error)
{
    const struct graph_query *query = search->query;
    search->chained = false;
    for (double expected = 1; search->probe->coarsest != PRECISION_EXACT;) {
        double kept = (3 * query->k + 24) / expected;
        if (kept > MOST_KEPT || kept * SLOTS_PER_KEPT > query->subset->count ||
            !has_time_for(query, search->graph->space.coarse.stride))
            break;
        if (!walker_prepare(search->walker, 0, (uint32_t)kept, error))
            return FAILED;
        sweep(search->graph, search->view, search->walker, search->probe, query->subset,
              (uint32_t)kept);
        if (beam_is_drowned(search))
            search->probe->coarsest++;
        else if (conclude(search, query->subset->count, &expected))
            return ANSWERED;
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
