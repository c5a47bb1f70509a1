/* A search, from a query to its results: find candidates, score them, and select among them.
 *
 * Each source is searched when the selection first turns to it. If its candidates run out, it is
 * searched again, without those and without the groups that are full. So an advertiser with a
 * million near ads costs one more round, and not a million candidates. */
#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "base/hash.h"
#include "base/memory.h"
#include "catalog/query/score.h"

enum {
    ANSWER_PREFIX = 2,            /* candidates that tell one sampled query from another */
    MAX_SAMPLED_BYTES = 64 << 10, /* so that the samples that wait stay small */
    ITEMS_AHEAD = 3,              /* of one source, that are prefetched for their groups */
    MAX_GROWTH = 4,               /* of the candidates, from one round to the next */
};

/* How far a source has come. Its latest round's candidates are in `reader->scored`. */
struct source_state {
    uint32_t first_size, size; /* candidates that were asked for; 0 before the first round */
    uint32_t offered, taken;   /* of the latest round's */
    bool has_more;             /* items than that round found */
};

/* ---- Rounds ---- */

/* A later round allows for as many to be passed over as the last one had. */
static uint32_t size_of_round(const struct selection *selection, uint32_t source,
                              const struct source_state *state)
{
    const struct query *query = selection->query;
    if (query->boost_field)
        return query->candidates;
    uint32_t places = selection_places_for(selection, source);
    if (state->size == 0)
        return candidates_for(query, places);
    uint32_t at_last_rate = places * (state->offered + 1) / (state->taken + 1);
    return candidates_for(query, MAX(places, MIN(at_last_rate, MAX_GROWTH * state->size)));
}

static bool exclude_all(struct reader *reader, const struct result *list, size_t count,
                        struct error *error)
{
    for (size_t i = 0; i < count; i++)
        if (!planner_exclude(reader, list[i].item, error))
            return false;
    return true;
}

/* Adds to the request's clause one that rules out the full groups of each grouping. */
static void rule_out_full_groups(struct selection *selection, struct knn_request *request,
                                 struct clause room[1 + MAX_GROUPINGS])
{
    const struct query *query = selection->query;
    struct clause *all = &room[MAX_GROUPINGS];
    *all = request->clause ? *request->clause : (struct clause){CLAUSE_ALL};
    for (uint32_t i = 0; i < query->grouping_count; i++) {
        struct scalar *full = selection->group_counts[i].full.items;
        uint32_t count = (uint32_t)selection->group_counts[i].full.count;
        if (count == 0)
            continue;
        qsort(full, count, sizeof *full, scalar_compare);
        room[i] = (struct clause){CLAUSE_IN,
                                  .negated = true,
                                  .next = all->children,
                                  .field = query->groupings[i].field,
                                  .operands = full,
                                  .count = count};
        all->children = &room[i];
        request->clause = all;
    }
}

static bool run_round(struct reader *reader, uint32_t source, struct source_state *state,
                      struct results *results, struct error *error)
{
    struct selection *selection = &reader->selection;
    const struct query query = query_of_source(selection->query, source);
    result_list *scored = &reader->scored[source];
    struct knn_request request = {.vector = query.vector,
                                  .query_item = query.query_item,
                                  .clause = query.filter ? query.filter->clauses : NULL,
                                  .context = query.context,
                                  .k = size_of_round(selection, source, state),
                                  .ef = query.ef,
                                  .exact = query.exact,
                                  .formula = query.formula,
                                  .now = query.now,
                                  .profile = query.profile};
    if (selection->query->source_count > 1)
        request.ef = ef_for_fewer(query.ef, query.k, request.k);
    struct clause room[1 + MAX_GROUPINGS];
    if (state->size) {
        if (!exclude_all(reader, selection->results.items, selection->results.count, error) ||
            !exclude_all(reader, scored->items, state->offered, error))
            return false;
        rule_out_full_groups(selection, &request, room);
    }
    profile_end_step(query.profile, QUERY_STEP_SELECT);

    struct candidates found;
    if (!planner_search(reader, &request, &found, error) ||
        !score_candidates(reader, &query, source, &found, error))
        return false;
    profile_end_step(query.profile, QUERY_STEP_SCORE);

    *state = (struct source_state){.first_size = state->size ? state->first_size : request.k,
                                   .size = request.k,
                                   .has_more = found.count == request.k};
    results->left_out[source].lacked_inputs |= found.left_out.lacked_inputs;
    results->left_out[source].for_other_causes |= found.left_out.for_other_causes;
    results->plan = found.plan;
    results->min_similarity = state->has_more ? found.hits[found.count - 1].similarity : -INFINITY;
    return true;
}

/* A boost ranks further candidates only to make up for those that were passed over. */
static bool needs_round(const struct query *query, const struct source_state *state)
{
    if (state->size == 0)
        return true;
    return state->has_more && (!query->boost_field || state->taken < state->offered);
}

/* ---- Selecting ---- */

static bool offer_next(struct reader *reader, uint32_t source, struct source_state *state,
                       struct error *error)
{
    struct selection *selection = &reader->selection;
    const struct query *query = selection->query;
    const struct result *candidate = &reader->scored[source].items[state->offered];
    const float *vector = query->is_diverse ? reader_vector(reader, candidate->item) : NULL;
    if (query->grouping_count && state->offered + ITEMS_AHEAD < reader->scored[source].count)
        prefetch(candidate[ITEMS_AHEAD].item, PREFETCHED_ITEM_BYTES);
    size_t cost = selection->diversity.count * COST_PER_DIRECTION;
    if (query->grouping_count) /* without groups, the item is not read */
        cost += query->grouping_count * cost_of_result(candidate->item);
    if (!budget_charge(&reader->budget, cost))
        return budget_check(&reader->budget, error);

    enum reason reason;
    if (!selection_offer(selection, candidate, vector, &reason, error))
        return false;
    if (reason == REASON_MIN_SCORE) {
        /* The rest are lower still, though a boost may lift those of a further round. */
        reader->scored[source].count = state->offered;
        state->has_more = state->has_more && query->boost_field;
        return true;
    }
    state->offered++;
    if (reason == REASON_RETURNED)
        state->taken++;
    return true;
}

/* The recall monitor has the first choice, and passes on to the learner what it has measured.
 * A repeat must not get there first, since a query that was learnt from is never measured. */
static void offer_sample(struct reader *reader, const struct query *query, uint32_t k,
                         const result_list *candidates)
{
    size_t bytes = query->filter ? query->filter->size : 0;
    if (query->formula)
        bytes += query->formula->size;
    if (query->boost_field)
        bytes += strlen(query->boost_field);
    if (query->exact || bytes > MAX_SAMPLED_BYTES)
        return;
    struct catalog *catalog = reader->catalog;
    uint32_t best[ANSWER_PREFIX] = {0};
    for (uint32_t i = 0; i < ANSWER_PREFIX && i < candidates->count; i++)
        best[i] = candidates->items[i].item->slot;
    uint32_t answer = hash_bytes(best, sizeof best) + k;
    struct sample *sample = samples_reserve(&catalog->samples, query->client, answer, reader->now);
    if (!sample && !samples_took_lately(&catalog->samples, answer, reader->now))
        sample = samples_reserve(&catalog->learning.samples, query->client, answer, reader->now);
    if (sample)
        sample_submit(sample, query, k, catalog->settings.graph.dim);
}

static bool select_results(struct reader *reader, struct source_state *states,
                           struct results *results, struct error *error)
{
    struct selection *selection = &reader->selection;
    bool took_later_round = false;
    for (uint32_t source; (source = selection_next_source(selection)) != NONE;) {
        struct source_state *state = &states[source];
        if (state->size && state->offered < reader->scored[source].count) {
            if (!offer_next(reader, source, state, error))
                return false;
        } else if (needs_round(selection->query, state)) {
            took_later_round |= state->size > 0;
            if (!run_round(reader, source, state, results, error))
                return false;
        } else {
            selection_drop_source(selection);
        }
    }
    if (took_later_round)
        selection_sort(selection);
    return true;
}

static bool search(struct reader *reader, const struct query *query, struct results *results,
                   struct error *error)
{
    struct selection *selection = &reader->selection;
    struct source_state states[MAX_SOURCES];
    memset(states, 0, query_source_count(query) * sizeof *states);
    *results = (struct results){0};
    bool ok = selection_begin(selection, query, reader->catalog->settings.graph.dim, error);
    for (uint32_t i = 0; ok && i < query->excluded_count; i++)
        ok = planner_exclude(reader, query->excluded[i], error);
    if (ok)
        ok = select_results(reader, states, results, error);
    reader->excluded.count = 0;
    if (!ok)
        return false;

    results->list = selection->results.items;
    results->count = (uint32_t)selection->results.count;
    for (uint32_t source = 0; source < query_source_count(query); source++) {
        if (states[source].has_more || !(selection->dropped_sources >> source & 1))
            results->may_have_more |= 1U << source;
        if (states[source].size) {
            const struct query alone = query_of_source(query, source);
            offer_sample(reader, &alone, states[source].first_size, &reader->scored[source]);
        }
    }
    profile_end_step(query->profile, QUERY_STEP_SELECT);
    return true;
}

/* Only the router can merge the sources. Its first round gets each one's share of the places. A
 * later round shows that those were not enough, and gets enough of each to fill all that are left.
 */
static bool search_each_source(struct reader *reader, const struct query *query,
                               struct results *results, struct error *error)
{
    const struct selection untouched = {query};
    result_list *all = &reader->unmerged;
    array_clear(all);
    *results = (struct results){0};
    for (uint32_t source = 0; source < query->source_count; source++) {
        struct query alone = query_of_source(query, source);
        if (!query->earlier.has_results)
            alone.k =
                MIN(query->k, candidates_for(query, selection_places_for(&untouched, source)));
        alone.ef = ef_for_fewer(query->ef, query->k, alone.k);
        struct results own;
        if (!search(reader, &alone, &own, error))
            return false;
        if (!array_reserve(all, own.count))
            return FAIL_MEMORY(error);
        for (uint32_t i = 0; i < own.count; i++) {
            all->items[all->count] = own.list[i];
            all->items[all->count++].source = source;
        }
        results->may_have_more |= own.may_have_more << source;
        results->left_out[source] = own.left_out[0];
        results->plan = own.plan;
    }
    results->list = all->items;
    results->count = (uint32_t)all->count;
    return true;
}

bool reader_search(struct reader *reader, const struct query *query, struct results *results,
                   struct error *error)
{
    if (query->is_for_merge && query->source_count)
        return search_each_source(reader, query, results, error);
    return search(reader, query, results, error);
}
