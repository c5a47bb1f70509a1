#include "catalog/query/selection.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "base/hash.h"
#include "base/json/number.h"
#include "catalog/filter/path.h"

/* Two scores that are relatively nearer than this may be written alike, as float32. */
#define WRITTEN_PRECISION 0x1p-22

/* Seldom are more passed over than an eighth of many results, and so many more. */
enum { RESULTS_PER_SPARE = 8, SPARE_CANDIDATES = 32, MAX_CANDIDATES_PER_RESULT = 3 };

uint32_t candidates_for(const struct query *query, uint32_t results)
{
    if (!query->grouping_count && !query->is_diverse && query->source_count <= 1)
        return results;
    uint32_t with_spares = results + results / RESULTS_PER_SPARE + SPARE_CANDIDATES;
    return MIN(MIN(with_spares, MAX_CANDIDATES_PER_RESULT * results), MAX_CANDIDATES);
}

int result_order(const void *left, const void *right)
{
    const struct result *a = left, *b = right;
    if (a->score != b->score)
        return a->score > b->score ? -1 : 1;
    return id_order(a->id, a->id_length, b->id, b->id_length);
}

/* A close call goes by the score as it is written. So none that is written is lower, and one that
 * is sent back admits its own item. */
bool is_under_min_score(const struct query *query, double score)
{
    if (!query->has_min_score)
        return false;
    if (fabs(score - query->min_score) <= fabs(score) * WRITTEN_PRECISION) {
        char digits[NUMBER_SIZE + 1] = "";
        size_t length = number_format(score, digits);
        number_scan(digits, digits + length, &score);
    }
    return score < query->min_score;
}

/* ---- Sources ---- */

static bool is_dropped(const struct selection *selection, uint32_t source)
{
    return selection->dropped_sources >> source & 1;
}

/* Results that are not counted could go on for ever, so they too have a limit. */
static bool is_complete(const struct selection *selection)
{
    const struct query *query = selection->query;
    return selection->counted == query->k ||
           (query->is_for_merge && selection->results.count == candidates_for(query, query->k));
}

/* This is the Sainte-Laguë method of apportionment. */
static void choose_next_source(struct selection *selection)
{
    const struct query *query = selection->query;
    selection->next_source = NONE;
    if (is_complete(selection))
        return;
    if (query->source_count == 0 && !is_dropped(selection, 0))
        selection->next_source = 0;
    double lowest = INFINITY;
    for (uint32_t source = 0; source < query->source_count; source++) {
        double quotient = (selection->taken_from[source] + 0.5) / query->sources[source].share;
        if (quotient < lowest && !is_dropped(selection, source)) {
            lowest = quotient;
            selection->next_source = source;
        }
    }
}

void selection_drop_source(struct selection *selection)
{
    assert(selection->next_source != NONE);
    selection->dropped_sources |= 1U << selection->next_source;
    choose_next_source(selection);
}

uint32_t selection_places_for(const struct selection *selection, uint32_t source)
{
    const struct query *query = selection->query;
    uint32_t left = query->k - selection->counted;
    if (query->source_count == 0)
        return left;
    double total = 0;
    for (uint32_t other = 0; other < query->source_count; other++)
        if (!is_dropped(selection, other))
            total += query->sources[other].share;
    return (uint32_t)fmin(ceil(left * query->sources[source].share / total), left);
}

/* The entry of the result with the candidate's id, or else the free one that it would take. */
static uint32_t *entry_by_id(const struct selection *selection, const struct result *candidate)
{
    for (size_t at = hash_bytes(candidate->id, candidate->id_length);; at++) {
        uint32_t *entry = index_table_place(&selection->by_id, at);
        if (!*entry)
            return entry;
        const struct result *result = &selection->results.items[*entry - 1];
        if (id_order(result->id, result->id_length, candidate->id, candidate->id_length) == 0)
            return entry;
    }
}

/* ---- Groups ---- */

void result_groups(const struct query *query, const struct result *result, uint32_t grouping,
                   scalar_list *groups)
{
    array_clear(groups);
    if (result->item) {
        const char *field = query->groupings[grouping].field;
        path_scalars(joined_metadata_for(result_item(result), field), field, groups);
        return;
    }
    const char *values = result->groups, *cursor = NULL;
    if (values && query->grouping_count > 1)
        for (uint32_t passed = 0; values && passed <= grouping; passed++)
            values = value_next_element(result->groups, &cursor);
    if (values)
        scalar_list_add(groups, values);
}

static void reset_groups(struct selection *selection)
{
    const struct query *query = selection->query;
    for (uint32_t i = 0; i < query->grouping_count; i++)
        group_counts_reset(&selection->group_counts[i], query->groupings[i].limit, query->k);
}

static bool read_groups(struct selection *selection, const struct result *result,
                        struct error *error)
{
    for (uint32_t i = 0; i < selection->query->grouping_count; i++) {
        result_groups(selection->query, result, i, &selection->groups[i]);
        if (selection->groups[i].failed)
            return FAIL_MEMORY(error);
    }
    return true;
}

uint32_t selection_full_grouping(const struct selection *selection)
{
    for (uint32_t i = 0; i < selection->query->grouping_count; i++)
        if (!group_counts_has_room(&selection->group_counts[i], &selection->groups[i]))
            return i;
    return NONE;
}

/* It goes by the groups that were read last. */
static bool enter_groups(struct selection *selection, uint32_t times, struct error *error)
{
    for (uint32_t i = 0; i < selection->query->grouping_count; i++)
        if (!group_counts_add(&selection->group_counts[i], &selection->groups[i], times, error))
            return false;
    return true;
}

/* ---- Selecting ---- */

static bool take_over_earlier_rounds(struct selection *selection, struct error *error)
{
    const struct earlier_rounds *earlier = &selection->query->earlier;
    for (uint32_t i = 0; i < earlier->vector_count; i++) {
        const float *vector = earlier->vectors + i * selection->diversity.dim;
        if (!diversity_set_candidate(&selection->diversity, vector, error))
            return false;
        diversity_add_candidate(&selection->diversity);
    }
    if (!earlier->full_groups)
        return true;
    return read_groups(selection, &(struct result){.groups = earlier->full_groups}, error) &&
           enter_groups(selection, MAX_K, error);
}

bool selection_begin(struct selection *selection, const struct query *query, size_t dim,
                     struct error *error)
{
    selection->query = query;
    selection->counted = 0;
    selection->dropped_sources = 0;
    memset(selection->taken_from, 0, sizeof selection->taken_from);
    array_clear(&selection->results);
    reset_groups(selection);
    diversity_reset(&selection->diversity, dim, query->max_similarity);
    choose_next_source(selection);
    if (query->source_count > 1 && !index_table_clear(&selection->by_id, query->k, error))
        return false;
    return take_over_earlier_rounds(selection, error);
}

/* Reads the candidate's groups and direction. Gives REASON_RETURNED if the groups have room, and
 * the first so many directions allow it. */
static bool test_limits(struct selection *selection, const struct result *candidate,
                        const float *vector, uint32_t directions, enum reason *reason,
                        struct error *error)
{
    if (!read_groups(selection, candidate, error))
        return false;
    *reason = selection_full_grouping(selection) == NONE ? REASON_RETURNED : REASON_GROUP_BY;
    if (*reason != REASON_RETURNED || !selection->query->is_diverse)
        return true;
    if (!diversity_set_candidate(&selection->diversity, vector, error))
        return false;
    if (!diversity_allows_candidate(&selection->diversity, directions))
        *reason = REASON_DIVERSITY;
    return true;
}

/* A merge may drop a shard's result for one limit, and so leave room under another. Such a result
 * must not keep out those after it. One that is in a single group can: it is either taken, or its
 * group is full anyway. */
static bool counts_against_later_ones(const struct selection *selection)
{
    const struct query *query = selection->query;
    if (!query->is_for_merge)
        return true;
    if (query->is_diverse || query->grouping_count > 1)
        return false;
    return query->grouping_count == 0 || selection->groups[0].count <= 1;
}

static bool take(struct selection *selection, const struct result *candidate, struct error *error)
{
    if (counts_against_later_ones(selection)) {
        if (!enter_groups(selection, 1, error))
            return false;
        if (selection->query->is_diverse)
            diversity_add_candidate(&selection->diversity);
        selection->counted++;
    }
    array_push(&selection->results, *candidate);
    if (selection->results.failed)
        return FAIL_MEMORY(error);
    selection->taken_from[candidate->source]++;
    choose_next_source(selection);
    return true;
}

bool selection_offer(struct selection *selection, const struct result *candidate,
                     const float *vector, enum reason *reason, struct error *error)
{
    assert(candidate->source == selection->next_source);
    if (is_under_min_score(selection->query, candidate->score)) {
        *reason = REASON_MIN_SCORE;
        return true;
    }
    uint32_t *entry = selection->query->source_count > 1 ? entry_by_id(selection, candidate) : NULL;
    if (entry && *entry) {
        *reason = REASON_EXCLUDED;
        return true;
    }
    if (!test_limits(selection, candidate, vector, selection->diversity.count, reason, error))
        return false;
    if (*reason != REASON_RETURNED)
        return true;
    if (entry)
        *entry = 1 + (uint32_t)selection->results.count;
    return take(selection, candidate, error);
}

void selection_sort(struct selection *selection)
{
    if (selection->results.count > 1 && selection->query->source_count <= 1)
        qsort(selection->results.items, selection->results.count, sizeof(struct result),
              result_order);
}

/* ---- Afterwards ---- */

uint32_t selection_find(const struct selection *selection, const char *id, size_t id_length)
{
    for (uint32_t place = 0; place < selection->results.count; place++) {
        const struct result *result = &selection->results.items[place];
        if (id_order(result->id, result->id_length, id, id_length) == 0)
            return place;
    }
    return NONE;
}

bool selection_rank(struct selection *selection, const struct result *candidate,
                    const float *vector, const double *scores, uint32_t *place, enum reason *reason,
                    struct error *error)
{
    reset_groups(selection);
    struct result rival = *candidate;
    for (*place = 0; *place < selection->results.count; ++*place) {
        const struct result *result = &selection->results.items[*place];
        rival.score = scores[result->source];
        if (!isnan(rival.score) && result_order(result, &rival) > 0)
            break;
        if (!read_groups(selection, result, error) || !enter_groups(selection, 1, error))
            return false;
    }
    uint32_t directions = MIN(*place, selection->diversity.count);
    if (!test_limits(selection, candidate, vector, directions, reason, error))
        return false;
    if (*reason == REASON_RETURNED)
        *reason = REASON_MISSED;
    return true;
}

void selection_trim(struct selection *selection)
{
    for (uint32_t i = 0; i < MAX_GROUPINGS; i++) {
        group_counts_reset(&selection->group_counts[i], 0, 0);
        array_clear(&selection->groups[i]);
    }
    array_clear(&selection->diversity.directions);
}

void selection_release(struct selection *selection)
{
    array_free(&selection->results);
    array_free(&selection->by_id);
    for (uint32_t i = 0; i < MAX_GROUPINGS; i++) {
        group_counts_release(&selection->group_counts[i]);
        array_free(&selection->groups[i]);
    }
    array_free(&selection->diversity.directions);
}
