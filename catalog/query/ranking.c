/* From the nearest items to a query's results: exclusions, boost, min_score and group_by.
 *
 * Groups are filled greedily, best first. If that runs out of candidates, the search is repeated
 * without the groups that are full. So an advertiser with a million near ads costs one more round,
 * and not a million candidates. */
#include <math.h>
#include <stdlib.h>

#include "base/hash.h"
#include "catalog/query/planner.h"

enum { EVENT_LOOP_ROUNDS = 4, CANDIDATES_PER_GROUPED = 3, ANSWER_PREFIX = 2 };

#define LARGEST_BOOST 1e100 /* which keeps every score finite */

static int by_score(const void *left, const void *right)
{
    const struct result *a = left, *b = right;
    return a->score != b->score ? (a->score > b->score ? -1 : 1) : item_order(a->item, b->item);
}

static double boost_of(const struct item *item, const char *field)
{
    const char *value = metadata_find(item_metadata(item), field);
    struct scalar scalar;
    if (!value || *value == '[' || !scalar_next(value, &(const char *){NULL}, &scalar) ||
        scalar.kind != SCALAR_NUMBER)
        return 1;
    return fmax(-LARGEST_BOOST, fmin((double)scalar.number, LARGEST_BOOST));
}

static void rank_hits(struct reader *reader, const struct query *query, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        const struct item *item = item_at(reader, reader->hits[i].slot);
        double similarity = reader->hits[i].score;
        double factor = query->boost_field ? boost_of(item, query->boost_field) : 1;
        reader->candidates[i] = (struct result){item, similarity * factor, similarity};
    }
    if (query->boost_field)
        qsort(reader->candidates, count, sizeof *reader->candidates, by_score);
}

/* At the precision of an answer, so that a score which is sent back admits its own item. */
static bool too_low(const struct query *query, double score)
{
    return query->has_min_score && score < query->min_score - fabs(query->min_score) * 0x1p-23;
}

/* Sets `crowded` if a candidate was passed over because its group is full. */
static bool choose(struct reader *reader, const struct query *query, uint32_t count,
                   struct results *results, bool *crowded, struct error *error)
{
    for (uint32_t i = 0; i < count && results->count < query->k; i++) {
        struct result candidate = reader->candidates[i];
        bool taken = true;
        if (too_low(query, candidate.score)) {
            *crowded &=
                query->boost_field != NULL; /* without a boost, all others are lower still */
            break;
        }
        if (query->group_field &&
            !group_counts_offer(&reader->group_counts,
                                metadata_find(item_metadata(candidate.item), query->group_field),
                                &taken, error))
            return false;
        if (taken)
            reader->chosen[results->count++] = candidate;
        *crowded |= !taken;
    }
    return true;
}

static bool exclude_items(struct reader *reader, const struct query *query, struct error *error)
{
    for (uint32_t i = 0; i < query->excluded_count; i++)
        if (!planner_exclude(reader, query->excluded[i], error))
            return false;
    return true;
}

/* Rules out what is chosen, and returns in `others` the clause that rules out the full groups. */
static bool prepare_round(struct reader *reader, const struct query *query, uint32_t chosen,
                          struct clause *others, struct error *error)
{
    struct group_counts *group_counts = &reader->group_counts;
    *others = (struct clause){CLAUSE_IN,
                              .negated = true,
                              .next = query->filter ? query->filter->clauses->children : NULL,
                              .field = query->group_field,
                              .operands = group_counts->full.items,
                              .count = (uint32_t)group_counts->full.count};
    qsort(group_counts->full.items, others->count, sizeof(struct scalar), scalar_compare);
    for (uint32_t i = 0; i < chosen; i++)
        if (!planner_exclude(reader, reader->chosen[i].item, error))
            return false;
    return true;
}

static bool run_rounds(struct reader *reader, const struct query *query, struct knn_request request,
                       struct results *results, struct error *error)
{
    struct clause others, narrowed = {CLAUSE_ALL, .children = &others};
    for (int round = 1;; round++) {
        uint32_t count = NONE;
        bool crowded = false, has_time = !request.on_event_loop || round <= EVENT_LOOP_ROUNDS;
        if (has_time && !planner_search(reader, &request, &count, error))
            return false;
        results->gave_up = count == NONE;
        if (results->gave_up)
            return true;
        rank_hits(reader, query, count);
        if (!choose(reader, query, count, results, &crowded, error))
            return false;
        if (results->count == query->k || count < request.k || !crowded) {
            if (round > 1)
                qsort(reader->chosen, results->count, sizeof *reader->chosen, by_score);
            return true;
        }
        if (!prepare_round(reader, query, results->count, &others, error))
            return false;
        request.clause = &narrowed;
    }
}

/* The recall monitor has the first choice, and passes on to the learner what it has measured. */
static void offer_sample(struct reader *reader, const struct query *query, uint32_t k,
                         const struct results *results)
{
    struct catalog *catalog = reader->catalog;
    uint32_t best[ANSWER_PREFIX] = {0};
    for (uint32_t i = 0; i < ANSWER_PREFIX && i < results->count; i++)
        best[i] = results->list[i].item->slot;
    uint32_t answer = hash_bytes(best, sizeof best) + k;
    struct sample *sample = samples_reserve(&catalog->samples, query->client, answer, reader->now);
    if (!sample)
        sample = samples_reserve(&catalog->learning.samples, query->client, answer, reader->now);
    if (sample)
        sample_submit(sample, query, k, catalog->settings.graph.dim);
}

bool reader_search(struct reader *reader, const struct query *query, struct results *results,
                   struct error *error)
{
    struct knn_request request = {.vector = query->vector,
                                  .query_item = query->query_item,
                                  .clause = query->filter ? query->filter->clauses : NULL,
                                  .k = query->boost_field   ? query->candidates
                                       : query->group_field ? CANDIDATES_PER_GROUPED * query->k
                                                            : query->k,
                                  .ef = query->ef,
                                  .exact = query->exact,
                                  .on_event_loop = query->on_event_loop};
    *results = (struct results){.list = reader->chosen};
    if (query->group_field)
        group_counts_reset(&reader->group_counts, query->group_limit);
    bool ok = (!query->group_field || !query->full_groups ||
               group_counts_fill(&reader->group_counts, query->full_groups, error)) &&
              exclude_items(reader, query, error) &&
              run_rounds(reader, query, request, results, error);
    reader->excluded.count = 0;
    if (ok && !query->exact && !results->gave_up)
        offer_sample(reader, query, request.k, results);
    return ok;
}
