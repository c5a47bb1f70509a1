#include "graph/search/inline_filter.h"

#include <math.h>

enum { TESTED_TOGETHER = 16 }; /* so that their items come from memory together */

/* A search needs a place for each result, and the places past those grow only as about the square
 * root of their number. The share varies from one query to the next, so a selective query gets a
 * little more. */
double ef_for_share(const struct graph_query *query, double share)
{
    double for_results = fmin(query->ef, query->k);
    return for_results / share + (query->ef - for_results) / sqrt(share) +
           (query->selective ? 0.2 * query->ef : 0);
}

/* Matches that lie far away grow denser on the way, so the estimate leans upwards. */
static double share_from(double acceptable, double tested)
{
    return fmin((acceptable + 3) / tested, 1);
}

/* How many acceptable vertices must be expanded. Far matches are harder to find than those that are
 * spread evenly, so it is as many as if they were more common than they are. */
static double wanted_at(const struct graph_query *query, double share)
{
    return fmax(ceil(sqrt(share) * ef_for_share(query, sqrt(share))), query->k);
}

double inline_filter_hops(const struct graph_query *query, double acceptable, double tested)
{
    double share = share_from(acceptable, tested);
    return wanted_at(query, share) / share;
}

static void admit_acceptable(struct search *search, const struct candidate *expanded,
                             uint32_t count)
{
    struct beam *beam = search->beam;
    uint32_t vertices[TESTED_TOGETHER], slots[TESTED_TOGETHER];
    for (uint32_t i = 0; i < count; i++)
        vertices[i] = expanded[i].slot;
    uint32_t kept = post_filter(search, vertices, count, slots);
    for (uint32_t i = 0, next = 0; i < count && next < kept; i++) {
        if (expanded[i].slot == vertices[next]) {
            candidates_insert(beam->candidates, beam->count++, expanded[i]);
            next++;
        }
    }
}

/* The next of the frontier have had only their estimates against them, and re-ranking tests those
 * that have a chance. */
static void add_unexpanded(struct beam *beam, uint32_t count)
{
    struct candidate next;
    for (; count > 0 && frontier_pop(&beam->frontier, INFINITY, &next); count--)
        candidates_insert(beam->candidates, beam->count++, next);
}

bool inline_filter_search(struct search *search, struct hop_limits limits)
{
    const struct graph_query *query = search->query;
    struct beam *beam = search->beam;
    struct pipeline pipeline =
        beam_begin(search->graph, search->view, beam, search->encoded, 2 * limits.max);
    bool has_ended = false, pays = true;
    for (float bound = INFINITY; !has_ended && pays;) {
        struct candidate expanded[TESTED_TOGETHER];
        uint32_t count = 0;
        while (count < TESTED_TOGETHER && pipeline.hops < limits.max &&
               beam_step(search->graph, search->view, beam, search->encoded, &pipeline, bound,
                         &expanded[count]))
            count++;
        admit_acceptable(search, expanded, count);

        double share = share_from(beam->count, pipeline.hops), wanted = wanted_at(query, share);
        has_ended = count < TESTED_TOGETHER && pipeline.hops < limits.max;
        double hops_left = fmin(limits.of_scan, limits.max - pipeline.hops);
        pays = hops_left > 0 && !query->budget->exhausted &&
               (pipeline.hops < limits.assured || (wanted - beam->count) / share <= hops_left);
        bound = wanted <= beam->count ? beam->candidates[(uint32_t)wanted - 1].distance : INFINITY;
    }
    beam_end(beam, pipeline);
    if (!has_ended || !beam->count || beam_needs_finer_resolution(search))
        return false;
    add_unexpanded(beam, pipeline.hops / 2);
    return true;
}
