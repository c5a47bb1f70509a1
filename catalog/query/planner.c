#include "catalog/query/planner.h"

#include <math.h>

#include "base/memory.h"
#include "base/random.h"
#include "catalog/filter/bitmap.h"
#include "catalog/filter/targeting_terms.h"

enum {
    CELLS_PER_SAMPLED_ITEM =
        64, /* so that the estimate takes a fraction of the time that it may save */
    EVENT_LOOP_CELLS = 300000, /* about a millisecond */
    PREFETCHED_BYTES = 512,    /* of a compiled targeting */
    SAMPLE_ROUND = 16,
    SAMPLE_MAX = 256,
    ENOUGH_MATCHES = 12, /* matches */
    MIN_MATCHES = 4,
};

bool planner_qualifies(struct reader *reader, const struct knn_request *request,
                       const struct item *item)
{
    return (!request->clause ||
            clause_matches(request->clause, item_metadata(item), &reader->budget)) &&
           (!request->context ||
            targeting_is_met(item_targeting(item), *request->context, &reader->budget));
}

static bool has_condition(const struct knn_request *request)
{
    return request->clause || request->context;
}

/* The reader checks the times itself, so an expiry holds however busy the writer is. */
static bool accepts(const void *context, uint32_t slot)
{
    struct reader *reader = (struct reader *)context;
    const struct knn_request *request = reader->request;
    const struct item *item = item_at(reader, slot);
    return item != request->query_item && reader_is_active(reader, item) &&
           !(reader->excluded.count && subset_has(reader->excluded.items, slot)) &&
           planner_qualifies(reader, request, item);
}

enum { STAGE_POINTER, STAGE_ITEM, STAGE_TARGETING, STAGE_CLAUSES, STAGES };

static void prefetch_slot(const void *context, uint32_t slot, unsigned stage)
{
    const struct reader *reader = context;
    if (stage == STAGE_POINTER) {
        __builtin_prefetch(view_get(reader->view, &reader->catalog->by_slot, slot));
        return;
    }
    const struct item *item = item_at(reader, slot);
    const struct targeting *targeting = item && stage > STAGE_ITEM ? item_targeting(item) : NULL;
    if (stage == STAGE_ITEM && item)
        prefetch(item, has_condition(reader->request) ? 3 * 64 : sizeof *item + 8);
    else if (stage == STAGE_TARGETING)
        __builtin_prefetch(targeting);
    else if (targeting && targeting->filter)
        prefetch(targeting->filter,
                 targeting->size < PREFETCHED_BYTES ? targeting->size : PREFETCHED_BYTES);
}

static bool precedes(const void *context, uint32_t first, uint32_t second)
{
    return item_order(item_at(context, first), item_at(context, second)) < 0;
}

static struct shown shown_to(const struct reader *reader)
{
    return graph_shown(reader->catalog->graph, reader->view);
}

/* Empties the array, and returns room for that many bitmaps, of which the first is clear. */
static uint64_t *bitmaps_in(bitmap_words *array, size_t count, size_t words)
{
    array->count = 0;
    array->failed = false;
    if (!array_reserve(array, count * words))
        return NULL;
    array->count = words;
    return memset(array->items, 0, words * sizeof *array->items);
}

bool planner_exclude(struct reader *reader, const struct item *item, struct error *error)
{
    if (!reader->excluded.count &&
        !bitmaps_in(&reader->excluded, 1, subset_words(shown_to(reader).slots)))
        return FAIL_MEMORY(error);
    reader->excluded.items[item->slot / 64] |= UINT64_C(1) << item->slot % 64;
    return true;
}

/* The share of the shown items that match, from a sample of them; 0 if it is too small to tell. The
 * sample is the same for every query, so it stays in the cache. */
static double estimate_selectivity(struct reader *reader, double max)
{
    uint32_t slots = shown_to(reader).slots, asked = 0, matches = 0;
    uint64_t random = 0;
    for (int sampled = 0; slots && sampled + SAMPLE_ROUND <= max && matches < ENOUGH_MATCHES;
         sampled += SAMPLE_ROUND) {
        uint32_t round[SAMPLE_ROUND];
        for (int i = 0; i < SAMPLE_ROUND; i++)
            prefetch_slot(reader, round[i] = random_below(&random, slots), STAGE_ITEM);
        for (int i = 0; i < SAMPLE_ROUND; i++) {
            const struct item *item = item_at(reader, round[i]);
            asked += item != NULL;
            matches += item && planner_qualifies(reader, reader->request, item);
        }
    }
    return matches >= MIN_MATCHES ? (double)matches / asked : 0;
}

static const struct clause *clause_of(const struct knn_request *request)
{
    static const struct clause everything = {CLAUSE_ALL};
    return request->clause ? request->clause : &everything;
}

static struct filter_bitmap builder_for(struct reader *reader, double *allowance)
{
    return (struct filter_bitmap){&reader->catalog->postings, reader->view,
                                  subset_words(shown_to(reader).slots), allowance, &reader->budget};
}

/* On the event loop, only a filter's narrowing may be cut short. Without the targeting's, every
 * item would have to be tested. */
bool planner_find_subset(struct reader *reader, const struct knn_request *request,
                         struct subset *subset, struct error *error)
{
    double allowance = request->on_event_loop ? EVENT_LOOP_CELLS : INFINITY;
    const struct filter_bitmap built = builder_for(reader, &allowance), *builder = &built;
    const struct clause *clause = clause_of(request);
    uint64_t *bits = bitmaps_in(&reader->bitmaps, filter_bitmap_depth(clause), builder->words);
    if (!bits)
        return FAIL_MEMORY(error);
    if (postings_complete(builder->postings, builder->view)) {
        filter_bitmap_fill(builder, clause, bits);
        allowance = INFINITY;
        if (request->context && !targeting_terms_narrow(builder, *request->context, bits))
            return FAIL_MEMORY(error);
    } else {
        for (uint32_t slot = 0, end = shown_to(reader).slots;
             slot < end && budget_charge(&reader->budget, 2); slot++)
            bits[slot / 64] |= (uint64_t)(item_at(reader, slot) != NULL) << slot % 64;
    }
    for (size_t word = 0; word < reader->excluded.count; word++)
        bits[word] &= ~reader->excluded.items[word];
    *subset = subset_of(bits, builder->words);
    return true;
}

/* A filter that many items match is cheaper to test during a beam search than to look up. So the
 * index is used only if the lookup is cheap, or once a beam search has proved too costly. */
bool planner_search(struct reader *reader, const struct knn_request *request, uint32_t *count,
                    struct error *error)
{
    struct graph_query query = {.vector = request->vector,
                                .k = request->k,
                                .ef = request->ef ? request->ef
                                                  : catalog_default_ef(reader->catalog, request->k),
                                .exact = request->exact,
                                .on_event_loop = request->on_event_loop,
                                .budget = &reader->budget,
                                .selective = has_condition(request) || reader->excluded.count,
                                .selectivity = request->exact ? 0 : 1,
                                .accepts = accepts,
                                .precedes = precedes,
                                .prefetch_slot = prefetch_slot,
                                .prefetch_stages = request->context ? STAGES : STAGE_TARGETING,
                                .context = reader};
    reader->request = request;
    reader_yield(reader);
    struct shown shown = shown_to(reader);
    struct filter_bitmap builder = builder_for(reader, NULL);
    double cost = has_condition(request) ? filter_bitmap_cost(&builder, clause_of(request)) : 0;
    if (request->context)
        cost += targeting_terms_cost(&builder);
    if (has_condition(request) && !request->exact)
        query.selectivity =
            estimate_selectivity(reader, fmin(cost / CELLS_PER_SAMPLED_ITEM, SAMPLE_MAX));

    *count = NONE;
    bool beam_first = query.selectivity > 0;
    if (beam_first &&
        !graph_search(reader->searcher, reader->view, &query, reader->hits, count, error))
        return false;
    if (*count != NONE || reader->budget.exhausted ||
        (request->on_event_loop && cost > EVENT_LOOP_CELLS))
        return true;
    struct subset subset;
    if (!planner_find_subset(reader, request, &subset, error))
        return false;
    query.subset = &subset;
    query.selectivity = beam_first || !shown.count ? 0 : (double)subset.count / shown.count;
    return graph_search(reader->searcher, reader->view, &query, reader->hits, count, error);
}
