#include "catalog/query/planner.h"

#include <assert.h>
#include <math.h>

#include "base/memory.h"
#include "base/random.h"
#include "catalog/filter/bitmap.h"
#include "catalog/filter/targeting_terms.h"
#include "catalog/filter/tested_fields.h"
#include "catalog/query/row_condition.h"

enum {
    /* The selectivity is estimated from a sample that is tested a round at a time, until it has
     * enough matches. To take a fraction of the time that it may save, the sample has one item for
     * so many postings that the metadata index would read. */
    POSTINGS_PER_SAMPLED_ITEM = 64,
    SAMPLE_ROUND = 16,
    MAX_SAMPLE = 256,
    ENOUGH_MATCHES = 12,
    MIN_MATCHES = 4,

    PREFETCHED_TARGETING_BYTES = 512,
};

/* One search under way. */
struct planning {
    struct reader *reader;
    const struct knn_request *request;
    double postings;       /* that reading the metadata index would take */
    unsigned read_joins;   /* a bit for each whose rows are likely to be read */
    bool has_whole_subset; /* the query's is from all of the condition */
    struct graph_query query;
    struct plan plan;
};

/* ---- What the graph asks about a slot ---- */

/* A bit for each join whose rows may rule out items that meet the request's clause. */
static unsigned binding_joins(const struct reader *reader, const struct knn_request *request)
{
    if (!reader_rows(reader))
        return 0;
    unsigned joins = reader->barring_joins | (request->context ? joins_with_targeting(reader) : 0);
    return joins & ~request->scanned_joins;
}

static bool rows_admit(struct reader *reader, const struct knn_request *request,
                       struct joined_item joined)
{
    for (unsigned joins = binding_joins(reader, request); joins; joins &= joins - 1) {
        const struct item *row = joined_row(joined, (uint32_t)__builtin_ctz(joins));
        if (!item_active(row, reader->now))
            return false;
        if (request->context &&
            !targeting_is_met(item_targeting(row), *request->context, &reader->budget))
            return false;
    }
    return true;
}

bool planner_qualifies(struct reader *reader, const struct knn_request *request,
                       const struct item *item)
{
    struct joined_item joined = {item, reader_rows(reader)};
    if (request->clause && !clause_matches_item(request->clause, &joined, &reader->budget))
        return false;
    if (joined.rows && !rows_admit(reader, request, joined))
        return false;
    return !request->context ||
           targeting_is_met(item_targeting(item), *request->context, &reader->budget);
}

static bool has_condition(const struct reader *reader, const struct knn_request *request)
{
    return request->clause || request->context || binding_joins(reader, request);
}

/* The reader checks the times itself, so an expiry holds however busy the writer is. */
static bool accepts(const void *context, uint32_t slot)
{
    const struct planning *planning = context;
    struct reader *reader = planning->reader;
    const struct item *item = item_at(reader, slot);
    assert(item); /* as every shown slot has */
    if (item == planning->request->query_item || !item_active(item, reader->now))
        return false;
    if (reader->excluded.count && subset_has(reader->excluded.items, slot))
        return false;
    return planner_qualifies(reader, planning->request, item);
}

enum { STAGE_POINTER, STAGE_ITEM, STAGE_TARGETING, STAGE_CLAUSES, STAGES };

/* A row is one step further away than an item. */
static void prefetch_rows(const struct planning *planning, uint32_t slot, unsigned stage)
{
    const struct view *view = planning->reader->view;
    for (unsigned joins = planning->read_joins; joins; joins &= joins - 1) {
        const struct join_table *table =
            &planning->reader->catalog->joins.tables[__builtin_ctz(joins)];
        if (stage == STAGE_POINTER)
            __builtin_prefetch(view_get(view, &table->row_of_slot, slot));
        else if (stage == STAGE_ITEM)
            __builtin_prefetch(view_get(view, &table->rows, row_number_in(table, view, slot)));
        else if (stage == STAGE_TARGETING)
            prefetch(row_in(table, view, row_number_in(table, view, slot)), PREFETCHED_ITEM_BYTES);
    }
}

static void prefetch_slot(const void *context, uint32_t slot, unsigned stage)
{
    const struct planning *planning = context;
    const struct reader *reader = planning->reader;
    prefetch_rows(planning, slot, stage);
    if (stage == STAGE_POINTER) {
        __builtin_prefetch(view_get(reader->view, &reader->catalog->by_slot, slot));
        if (reader->excluded.count)
            __builtin_prefetch(&reader->excluded.items[slot / 64]);
        return;
    }
    const struct item *item = item_at(reader, slot);
    if (!item)
        return;
    if (stage == STAGE_ITEM) {
        /* Without a condition or a formula, only its times and its id are read. */
        const struct knn_request *request = planning->request;
        bool reads_metadata = request->clause || request->context || request->formula;
        prefetch(item, reads_metadata ? PREFETCHED_ITEM_BYTES : sizeof *item + 8);
        return;
    }
    const struct targeting *targeting = item_targeting(item);
    if (stage == STAGE_TARGETING) {
        __builtin_prefetch(targeting);
    } else if (targeting && targeting->filter) {
        bool is_long = targeting->size > PREFETCHED_TARGETING_BYTES;
        prefetch(targeting->filter, is_long ? PREFETCHED_TARGETING_BYTES : targeting->size);
    }
}

static unsigned count_stages(const struct planning *planning)
{
    if (planning->request->context)
        return STAGES;
    return planning->read_joins ? STAGE_CLAUSES : STAGE_TARGETING;
}

static bool precedes(const void *context, uint32_t first, uint32_t second)
{
    const struct reader *reader = ((const struct planning *)context)->reader;
    return item_order(item_at(reader, first), item_at(reader, second)) < 0;
}

/* ---- The metadata index ---- */

bool planner_exclude(struct reader *reader, const struct item *item, struct error *error)
{
    if (!reader->excluded.count &&
        !bitmaps_in(&reader->excluded, 1, subset_words(shown_to(reader).slots)))
        return FAIL_MEMORY(error);
    reader->excluded.items[item->slot / 64] |= UINT64_C(1) << item->slot % 64;
    return true;
}

static const struct clause everything = {CLAUSE_ALL};

static const struct clause *clause_of(const struct knn_request *request)
{
    return request->clause ? request->clause : &everything;
}

/* About how many postings of the index planner_find_subset() would read for the condition. */
static double postings_for(struct reader *reader, const struct knn_request *request)
{
    if (!has_condition(reader, request))
        return 0;
    const struct filter_bitmap builder = bitmap_builder_for(reader);
    double postings = filter_bitmap_cost(&builder, clause_of(request));
    if (request->context)
        postings += targeting_terms_cost(&builder);
    for (unsigned joins = binding_joins(reader, request); joins; joins &= joins - 1)
        postings += filter_bitmap_cost_of_rows(&builder, (uint32_t)__builtin_ctz(joins), INFINITY);
    return postings;
}

static void set_all_shown(struct reader *reader, uint64_t *bits)
{
    uint32_t slots = shown_to(reader).slots;
    for (uint32_t slot = 0; slot < slots && budget_charge(&reader->budget, COST_PER_POSTING);
         slot++)
        if (item_at(reader, slot))
            bits[slot / 64] |= UINT64_C(1) << slot % 64;
}

/* Clears the slots whose rows are surely out of their time, or fail the context. */
static bool narrow_by_rows(struct reader *reader, const struct knn_request *request, uint64_t *bits)
{
    const struct filter_bitmap builder = bitmap_builder_for(reader);
    for (unsigned joins = binding_joins(reader, request); joins; joins &= joins - 1) {
        uint32_t join = (uint32_t)__builtin_ctz(joins);
        uint64_t *rows = find_qualifying_rows(reader, join, &everything, request->context);
        if (!rows)
            return false;
        const struct filter_bitmap of_rows = filter_bitmap_of_rows(&builder, join);
        for (size_t word = 0; word <= of_rows.slots / 64; word++)
            rows[word] = ~rows[word];
        rows[of_rows.slots / 64] &= (UINT64_C(1) << of_rows.slots % 64) - 1;
        double cost =
            filter_bitmap_cost_of_rows(&builder, join, subset_of(rows, of_rows.words).count);
        if (filter_bitmap_may_narrow(&builder, cost, bits))
            filter_bitmap_apply_rows(&builder, join, rows, false, bits);
    }
    return true;
}

bool planner_find_subset(struct reader *reader, const struct knn_request *request,
                         struct subset *subset, struct error *error)
{
    if (!reader_make_room_for_rows(reader, error))
        return false;
    const struct filter_bitmap builder = bitmap_builder_for(reader);
    const struct clause *clause = clause_of(request);
    uint64_t *bits = bitmaps_in(&reader->bitmaps, filter_bitmap_depth(clause), builder.words);
    if (!bits)
        return FAIL_MEMORY(error);
    if (postings_complete(builder.postings, builder.view)) {
        filter_bitmap_fill(&builder, clause, bits);
        if (request->context && !targeting_terms_narrow(&builder, *request->context, bits))
            return FAIL_MEMORY(error);
        if (!narrow_by_rows(reader, request, bits))
            return FAIL_MEMORY(error);
    } else {
        set_all_shown(reader, bits);
    }
    for (size_t word = 0; word < reader->excluded.count; word++)
        bits[word] &= ~reader->excluded.items[word];
    *subset = subset_of(bits, builder.words);
    return budget_check(&reader->budget, error);
}

/* ---- Plans ---- */

/* The share of the shown items that match, from a sample of them; 0 if it is too small to tell. The
 * sample is the same for every query, so it stays in the cache. */
static double sample_selectivity(struct planning *planning)
{
    struct reader *reader = planning->reader;
    double max_size = fmin(planning->postings / POSTINGS_PER_SAMPLED_ITEM, MAX_SAMPLE);
    uint32_t slots = shown_to(reader).slots, tested = 0, matches = 0;
    uint64_t random = 0;
    for (int size = SAMPLE_ROUND; slots && size <= max_size && matches < ENOUGH_MATCHES;
         size += SAMPLE_ROUND) {
        uint32_t round[SAMPLE_ROUND];
        for (int i = 0; i < SAMPLE_ROUND; i++) {
            round[i] = random_below(&random, slots);
            prefetch_slot(planning, round[i], STAGE_ITEM);
        }
        for (int i = 0; i < SAMPLE_ROUND; i++) {
            const struct item *item = item_at(reader, round[i]);
            if (!item)
                continue;
            tested++;
            if (planner_qualifies(reader, planning->request, item))
                matches++;
        }
    }
    return matches >= MIN_MATCHES ? (double)matches / tested : 0;
}

static bool read_index(struct planning *planning, const struct knn_request *request,
                       double postings, struct error *error)
{
    struct reader *reader = planning->reader;
    if (!budget_expect(&reader->budget, postings * COST_PER_POSTING))
        return budget_check(&reader->budget, error);
    return planner_find_subset(reader, request, &planning->query.subset, error);
}

static bool read_whole_index(struct planning *planning, struct error *error)
{
    if (planning->has_whole_subset)
        return true;
    planning->has_whole_subset = true;
    return read_index(planning, planning->request, planning->postings, error);
}

/* Beam searches and cell scans each have a default ef of their own. */
static void choose_ef(struct planning *planning, enum method method)
{
    const struct knn_request *request = planning->request;
    struct reader *reader = planning->reader;
    planning->query.ef = request->ef;
    if (!request->ef && method == METHOD_CELL_SCAN)
        planning->query.ef = catalog_default_scan_ef(reader->catalog, request->formula, request->k);
    else if (!request->ef)
        planning->query.ef = catalog_default_ef(reader->catalog, request->k);
}

static struct plan plan_for(struct planning *planning, enum method method)
{
    struct reader *reader = planning->reader;
    choose_ef(planning, method);
    return (struct plan){
        method, graph_search_cost(reader->catalog->graph, reader->view, &planning->query, method)};
}

/* A code scan or an exact scan. */
static bool plan_full_scan(struct planning *planning, struct error *error)
{
    if (!read_whole_index(planning, error))
        return false;
    enum method method = METHOD_EXACT_SCAN;
    if (!planning->request->exact)
        method = graph_quicker_scan(&planning->query, planning->query.subset.count);
    planning->plan = plan_for(planning, method);
    return true;
}

static bool some_item_has_targeting(const struct reader *reader)
{
    const struct postings *postings = &reader->catalog->postings;
    return !postings_complete(postings, reader->view) ||
           tested_fields_next(postings, reader->view, &(struct tested_field){0});
}

/* Leaves what a cell scan needs of the items' index, beside what it goes by columns for. */
static bool leave_rest_to_index(struct planning *planning, struct knn_request *rest,
                                struct error *error)
{
    struct reader *reader = planning->reader;
    unsigned joins = binding_joins(reader, rest);
    if (!ranker_take_clauses(&reader->ranker, &rest->clause, rest->context, &joins, error))
        return false;
    rest->scanned_joins = joins;
    if (rest->context && !binding_joins(reader, rest) && !some_item_has_targeting(reader))
        rest->context = NULL;
    return true;
}

/* The quickest of all scans. */
static bool plan_scan(struct planning *planning, struct error *error)
{
    struct reader *reader = planning->reader;
    struct graph_query *query = &planning->query;
    double matches = query->selectivity * shown_to(reader).count;
    if (matches == 0)
        return plan_full_scan(planning, error);
    struct plan cells = plan_for(planning, METHOD_CELL_SCAN);
    double of_full_scan = plan_for(planning, graph_quicker_scan(query, matches)).cost;
    if (cells.cost >= of_full_scan || !ranker_find_columns(&reader->ranker))
        return plan_full_scan(planning, error);

    if (!planning->has_whole_subset) {
        struct knn_request rest = *planning->request;
        if (!leave_rest_to_index(planning, &rest, error))
            return false;
        bool needs_subset = has_condition(reader, &rest) || reader->excluded.count;
        if (needs_subset && !read_index(planning, &rest, postings_for(reader, &rest), error))
            return false;
    }
    if (reader->ranker.range_count || reader->ranker.ranking.key_column_count)
        query->ranking = &reader->ranker.ranking;
    planning->plan = plan_for(planning, METHOD_CELL_SCAN);
    return ranker_read_index(&reader->ranker, error);
}

/* The default ef is high while the graph is untried, or where it serves the queries badly. A cell
 * scan needs no edges, and is then the quicker. Such a beam also runs to twice its ef. */
static bool has_outgrown_beam(struct planning *planning)
{
    const struct catalog *catalog = planning->reader->catalog;
    struct graph_query *query = &planning->query;
    if (planning->request->ef || catalog->settings.default_ef ||
        query->ef < ef_at_step(FIRST_STEP, query->k))
        return false;
    double matches = query->selectivity * shown_to(planning->reader).count;
    double of_beam = 2 * plan_for(planning, METHOD_BEAM_SEARCH).cost;
    double of_cells = plan_for(planning, METHOD_CELL_SCAN).cost;
    return of_cells < of_beam &&
           of_cells < plan_for(planning, graph_quicker_scan(query, matches)).cost;
}

static bool plan_first(struct planning *planning, struct error *error)
{
    struct reader *reader = planning->reader;
    struct graph_query *query = &planning->query;
    if (planning->request->exact)
        return plan_full_scan(planning, error);

    /* Where a sample cannot tell how many items match, the index is cheap or they are few. */
    query->selectivity = 1;
    if (has_condition(reader, planning->request))
        query->selectivity = sample_selectivity(planning);
    if (query->selectivity == 0) {
        if (!read_whole_index(planning, error))
            return false;
        if (query->subset.count > 0)
            query->selectivity = (double)query->subset.count / shown_to(reader).count;
    }
    if (planning->request->formula || planning->request->skips_beam)
        return plan_scan(planning, error);
    choose_ef(planning, METHOD_BEAM_SEARCH);
    if (!graph_beam_search_pays(reader->catalog->graph, reader->view, query))
        return plan_scan(planning, error);
    if (has_outgrown_beam(planning))
        return plan_scan(planning, error);
    planning->plan = plan_for(planning, METHOD_BEAM_SEARCH);
    return true;
}

/* After a method has fallen short. */
static bool plan_next(struct planning *planning, struct error *error)
{
    switch (planning->plan.method) {
    case METHOD_BEAM_SEARCH:
        return plan_scan(planning, error);
    case METHOD_CELL_SCAN:
        return plan_full_scan(planning, error);
    default:
        assert(planning->plan.method == METHOD_CODE_SCAN);
        planning->plan = plan_for(planning, METHOD_EXACT_SCAN);
        return true;
    }
}

static bool run_plan(struct planning *planning, struct hits *hits, struct error *error)
{
    struct reader *reader = planning->reader;
    struct profile unused = {0};
    struct profile *profile = planning->request->profile ? planning->request->profile : &unused;
    enum method method = planning->plan.method;
    profile->methods |= 1U << method;
    profile->searches++;
    profile_end_step(profile, QUERY_STEP_PLAN);
    if (!budget_expect(&reader->budget, planning->plan.cost))
        return budget_check(&reader->budget, error);

    uint64_t before = searcher_distances(reader->searcher);
    bool ok = graph_search(reader->searcher, reader->view, &planning->query, method, hits, error);
    profile->scored += searcher_distances(reader->searcher) - before;
    if (method == METHOD_EXACT_SCAN)
        profile->scored += planning->query.subset.count;
    profile_end_step(profile, QUERY_STEP_FIND);
    return ok;
}

bool planner_search(struct reader *reader, const struct knn_request *request,
                    struct candidates *candidates, struct error *error)
{
    assert(request->k > 0 && request->k <= COUNT_OF(reader->hits));
    struct planning planning = {reader, request, .read_joins = binding_joins(reader, request)};
    if (request->clause || request->formula)
        planning.read_joins = (1U << reader->catalog->joins.count) - 1;
    planning.query =
        (struct graph_query){.vector = request->vector,
                             .k = request->k,
                             .ranking = request->formula ? &reader->ranker.ranking : NULL,
                             .budget = &reader->budget,
                             .selective = has_condition(reader, request) || reader->excluded.count,
                             .accepts = accepts,
                             .precedes = precedes,
                             .prefetch_slot = prefetch_slot,
                             .prefetch_stages = count_stages(&planning),
                             .context = &planning};
    ranker_begin(&reader->ranker, reader, request->formula, request->now);
    reader_yield(reader);

    planning.postings = postings_for(reader, request);
    struct hits hits = {reader->hits};
    if (!plan_first(&planning, error) || !run_plan(&planning, &hits, error))
        return false;
    while (hits.fell_short)
        if (!plan_next(&planning, error) || !run_plan(&planning, &hits, error))
            return false;
    *candidates =
        (struct candidates){hits.list, hits.count, reader->ranker.left_out, planning.plan};
    return true;
}
