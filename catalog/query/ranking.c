/* From the nearest items to a query's results: exclusions, boost, min_score and group_by.
 *
 * Groups are filled greedily, best first. If that runs out of candidates, the search is repeated
 * without the groups that are full. So an advertiser with a million near ads costs one more round,
 * and not a million candidates. */
#include <math.h>
#include <stdlib.h>

#include "base/hash.h"
#include "base/json/number.h"
#include "catalog/filter/path.h"
#include "catalog/query/ranking.h"

enum { EVENT_LOOP_ROUNDS = 4, ANSWER_PREFIX = 2 };

enum { MAX_SAMPLED_FILTER_BYTES = 64 << 10 }; /* so that the samples that wait stay small */
#define LARGEST_BOOST 1e100                   /* which keeps every score finite */

int result_order(const void *left, const void *right)
{
    const struct result *a = left, *b = right;
    return a->score != b->score ? (a->score > b->score ? -1 : 1) : item_order(a->item, b->item);
}

/* Stops at a second value. */
static bool take_only_value(const void *context, const char *value)
{
    const char **only = (const char **)context;
    bool is_second = *only != NULL;
    *only = value;
    return is_second;
}

double boost_of(const struct item *item, const char *field)
{
    const char *value = NULL;
    struct scalar scalar;
    if (path_any(item_metadata(item), field, take_only_value, (const void *)&value) || !value ||
        !scalar_read(value, &scalar) || scalar.kind != SCALAR_NUMBER)
        return 1;
    return fmax(-LARGEST_BOOST, fmin((double)scalar.number, LARGEST_BOOST));
}

static void rank_hits(struct reader *reader, const struct query *query, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        const struct item *item = item_at(reader, reader->hits[i].slot);
        double similarity = reader->hits[i].score;
        bool boosts = query->boost_field &&
                      budget_charge(&reader->budget, 200 + 2 * (size_t)item->metadata_length);
        double factor = boosts ? boost_of(item, query->boost_field) : 1;
        reader->candidates[i] = (struct result){item, similarity * factor, similarity};
    }
    if (query->boost_field)
        qsort(reader->candidates, count, sizeof *reader->candidates, result_order);
}

/* A close call goes by the score as it is written. So none that is written is lower, and one that
 * is sent back admits its own item. */
bool is_under_min_score(const struct query *query, double score)
{
    char digits[NUMBER_SIZE + 1] = "";
    if (query->has_min_score && fabs(score - query->min_score) <= fabs(score) * 0x1p-22)
        number_scan(digits, digits + number_format(score, digits), &score);
    return query->has_min_score && score < query->min_score;
}

bool offer_to_groups(struct reader *reader, const struct query *query, const struct item *item,
                     bool *taken, struct error *error)
{
    budget_charge(&reader->budget, 100 + 10 * (size_t)item->metadata_length);
    path_scalars(item_metadata(item), query->group_field, &reader->groups);
    if (!query->relaxed_groups || reader->groups.count < 2)
        return group_counts_offer(&reader->group_counts, &reader->groups, taken, error);
    *taken = group_counts_has_room(&reader->group_counts, &reader->groups);
    return !reader->groups.failed || FAIL_MEMORY(error);
}

struct selection {
    uint32_t counted; /* towards k */
    bool crowded;     /* a candidate was passed over because its group is full */
    bool reached_min_score;
};

static bool is_complete(const struct query *query, const struct results *results,
                        struct selection selection)
{
    return selection.counted == query->k || results->count == CANDIDATES_PER_GROUPED * query->k;
}

static bool choose(struct reader *reader, const struct query *query, uint32_t count,
                   struct results *results, struct selection *selection, struct error *error)
{
    selection->crowded = false;
    for (uint32_t i = 0;
         i < count && !is_complete(query, results, *selection) && !reader->budget.exhausted; i++) {
        struct result candidate = reader->candidates[i];
        bool taken = true;
        if (is_under_min_score(query, candidate.score)) {
            /* Without a boost, all others are lower still. */
            selection->reached_min_score = !query->boost_field;
            break;
        }
        if (query->group_field && !offer_to_groups(reader, query, candidate.item, &taken, error))
            return false;
        if (taken)
            reader->chosen[results->count++] = candidate;
        selection->counted += taken && !(query->relaxed_groups && reader->groups.count > 1);
        selection->crowded |= !taken;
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
    struct selection selection = {0};
    for (int round = 1;; round++) {
        uint32_t count = NONE;
        bool has_time = !request.on_event_loop || round <= EVENT_LOOP_ROUNDS;
        if (has_time && !planner_search(reader, &request, &count, error))
            return false;
        results->gave_up = count == NONE;
        if (results->gave_up)
            return true;
        rank_hits(reader, query, count);
        if (!choose(reader, query, count, results, &selection, error))
            return false;
        results->gave_up = reader->budget.exhausted;
        results->min_similarity = count == request.k ? reader->hits[count - 1].score : -INFINITY;
        bool has_more_items = count == request.k && !selection.reached_min_score;
        if (is_complete(query, results, selection) || !has_more_items || !selection.crowded) {
            results->may_have_more = has_more_items || is_complete(query, results, selection);
            if (round > 1)
                qsort(reader->chosen, results->count, sizeof *reader->chosen, result_order);
            return true;
        }
        if (!prepare_round(reader, query, results->count, &others, error))
            return false;
        request.clause = &narrowed;
    }
}

/* The recall monitor has the first choice, and passes on to the learner what it has measured.
 * A repeat must not get there first, since a query that was learnt from is never measured. */
static void offer_sample(struct reader *reader, const struct query *query, uint32_t k,
                         const struct results *results)
{
    struct catalog *catalog = reader->catalog;
    uint32_t best[ANSWER_PREFIX] = {0};
    for (uint32_t i = 0; i < ANSWER_PREFIX && i < results->count; i++)
        best[i] = results->list[i].item->slot;
    uint32_t answer = hash_bytes(best, sizeof best) + k;
    struct sample *sample = samples_reserve(&catalog->samples, query->client, answer, reader->now);
    if (!sample && !samples_took_lately(&catalog->samples, answer, reader->now))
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
                                  .on_event_loop = query->on_event_loop,
                                  .context = query->context};
    *results = (struct results){.list = reader->chosen};
    if (query->group_field)
        group_counts_reset(&reader->group_counts, query->group_limit);
    array_clear(&reader->groups);
    if (query->full_groups)
        scalar_list_add(&reader->groups, query->full_groups);
    bool ok =
        (!query->group_field || group_counts_fill(&reader->group_counts, &reader->groups, error)) &&
        exclude_items(reader, query, error) && run_rounds(reader, query, request, results, error);
    reader->excluded.count = 0;
    if (ok && !query->exact && !results->gave_up &&
        (!query->filter || query->filter->size <= MAX_SAMPLED_FILTER_BYTES))
        offer_sample(reader, query, request.k, results);
    return ok;
}
