#include "catalog/query/ranker.h"

#include <assert.h>
#include <math.h>

#include "catalog/filter/terms.h"
#include "catalog/query/field_names.h"
#include "catalog/query/layout.h"
#include "catalog/query/row_condition.h"

/* A range goes by columns if the index would read more postings for it than this, and than one for
 * so many slots. A range over a few distinct values never does. */
enum { MIN_POSTINGS = 2048, SLOTS_PER_POSTING = 16 };

static_assert(MAX_FORMULA_READS + 2 * MAX_COLUMN_RANGES <= MAX_RANKING_COLUMNS, "all must fit");

/* ---- What the graph asks ---- */

static double score_slot(void *context, uint32_t slot, double similarity)
{
    struct ranker *ranker = context;
    const struct formula *formula = ranker->machine.formula;
    const struct item *item = item_at(ranker->reader, slot);
    struct joined_item joined = {item, reader_rows(ranker->reader)};
    budget_charge(&ranker->reader->budget, cost_of_formula(formula, item));
    struct evaluation evaluation =
        formula_evaluate(formula, joined, similarity, ranker->machine.now);
    if (evaluation.lacking != NO_INPUT)
        ranker->left_out.lacked_inputs |= UINT32_C(1) << evaluation.lacking;
    else if (isnan(evaluation.score))
        ranker->left_out.for_other_causes = true;
    return evaluation.score;
}

static void set_all(struct float_ranges *ranges, uint32_t count, float low, float high)
{
    for (uint32_t i = 0; i < count; i++) {
        ranges->lows[i] = low;
        ranges->highs[i] = high;
    }
}

/* Sets to 0 the bounds on whether the range holds, where it may not and where it does not. */
static void narrow_by_range(const struct column_range *range, const struct bounding *bounding,
                            struct float_ranges *restrict holds)
{
    for (int end = 0; end < 2; end++) {
        struct column_limit limit = range->ends[end];
        if (limit.column == NO_COLUMN)
            continue;
        const struct float_ranges *column = &bounding->columns[limit.column];
        const float *best = !bounding->slots && limit.sign > 0 ? column->highs : column->lows;
        for (uint32_t i = 0, count = bounding->count; i < count; i++) {
            holds->lows[i] *= limit.sign * best[i] >= limit.surely ? 1 : 0;
            holds->highs[i] *= limit.sign * best[i] >= limit.possibly ? 1 : 0;
        }
    }
}

/* The index has the very slots for a string or an integer, and perhaps more for anything else. */
static bool is_indexed_exactly(const struct ranker *ranker, const struct field_test *test)
{
    const struct reader *reader = ranker->reader;
    return test->clause.kind == CLAUSE_IN && term_for_value(0, &test->operand, &(uint64_t){0}) &&
           postings_complete(&reader->catalog->postings, reader->view);
}

static void bound_test(struct ranker *ranker, uint32_t index, const struct bounding *bounding)
{
    const struct field_test *test = &ranker->machine.formula->tests[index];
    const uint64_t *bits = ranker->test_bitmaps[index];
    struct float_ranges *holds = &ranker->machine.tests[index];
    set_all(holds, bounding->count, bounding->slots ? 1 : 0, 1);
    if (!bits) {
        narrow_by_range(&ranker->test_ranges[index], bounding, holds);
        return;
    }
    bool is_exact = is_indexed_exactly(ranker, test);
    for (uint32_t i = 0; bounding->slots && i < bounding->count; i++) {
        bool result = subset_has(bits, bounding->slots[i]);
        if (!is_exact && result) {
            const struct item *item = item_at(ranker->reader, bounding->slots[i]);
            result =
                budget_charge(&ranker->reader->budget, cost_of_result(item)) &&
                field_test_holds(test, (struct joined_item){item, reader_rows(ranker->reader)});
        }
        holds->lows[i] = holds->highs[i] = result;
    }
}

static void bound_scores_of(void *context, struct bounding *bounding)
{
    struct ranker *ranker = context;
    const struct formula *formula = ranker->machine.formula;
    uint32_t count = bounding->count;
    if (formula) {
        for (uint32_t i = 0; i < formula->test_count; i++)
            bound_test(ranker, i, bounding);
        intervals_bound(&ranker->machine, bounding);
        budget_charge(&ranker->reader->budget,
                      (size_t)count * formula->step_count / STEPS_PER_NANOSECOND);
    } else {
        for (uint32_t i = 0; i < count; i++) {
            bounding->lows[i] = bounding->similarity.lows[i];
            bounding->highs[i] = bounding->similarity.highs[i];
        }
    }
    if (ranker->range_count == 0)
        return;
    set_all(&ranker->in_range, count, 1, 1);
    for (uint32_t i = 0; i < ranker->range_count; i++)
        narrow_by_range(&ranker->ranges[i], bounding, &ranker->in_range);
    for (uint32_t i = 0; i < count; i++) {
        bounding->lows[i] = ranker->in_range.lows[i] > 0 ? bounding->lows[i] : -INFINITY;
        bounding->highs[i] = ranker->in_range.highs[i] > 0 ? bounding->highs[i] : -INFINITY;
    }
}

/* ---- Getting ready ---- */

void ranker_begin(struct ranker *ranker, struct reader *reader, const struct formula *formula,
                  int64_t now)
{
    ranker->reader = reader;
    ranker->ranking.column_count = 0;
    ranker->ranking.key_column_count = 0;
    memset((void *)ranker->qualifying_rows, 0, sizeof ranker->qualifying_rows);
    ranker->ranking.bound = bound_scores_of;
    ranker->ranking.score = formula ? score_slot : NULL;
    ranker->ranking.context = ranker;
    ranker->left_out = (struct left_out){0};
    ranker->range_count = 0;
    ranker->machine.formula = formula;
    ranker->machine.now = now;
    ranker->machine.kernels = graph_kernels(reader->catalog->graph);
}

static uint32_t find_in_catalog(struct reader *reader, struct item_input input)
{
    return columns_find(&reader->catalog->columns, reader->view, input, reader->now);
}

/* With the numbers that are free, or that have no row. */
static uint32_t count_rows(const struct reader *reader, uint32_t join)
{
    return row_counts_in(&reader->catalog->joins.tables[join], reader->view)->numbers;
}

/* Each of these gives the number of one of the graph's columns, or NONE. */
static uint32_t in_graph(const struct reader *reader, uint32_t column)
{
    return column == NONE ? NONE : reader->catalog->columns.storage[column].in_graph;
}

static uint32_t find_row_numbers(struct reader *reader, uint32_t join)
{
    const struct join_table *table = &reader->catalog->joins.tables[join];
    if (count_rows(reader, join) > MAX_KEY)
        return NONE;
    struct item_input numbers = {INPUT_ROW_NUMBER, table->join.name};
    return in_graph(reader, find_in_catalog(reader, numbers));
}

/* Adds the graph's column of the join's row numbers, unless it is there. */
static struct key_column *key_column_for(struct ranker *ranker, uint32_t join, uint32_t number)
{
    struct ranking *ranking = &ranker->ranking;
    for (uint32_t i = 0; i < ranking->key_column_count; i++)
        if (ranking->key_columns[i].number == number)
            return &ranking->key_columns[i];
    struct key_column *added = &ranking->key_columns[ranking->key_column_count++];
    *added = (struct key_column){number, count_rows(ranker->reader, join)};
    return added;
}

/* Gives the input's place in a bounding. Returns false if the snapshot has no column of it. */
static bool find_column(struct ranker *ranker, struct item_input input, uint32_t *place)
{
    struct reader *reader = ranker->reader;
    struct ranking *ranking = &ranker->ranking;
    uint32_t join = join_by_row(reader_rows(reader), input),
             column = find_in_catalog(reader, input);
    uint32_t number = join == NONE ? in_graph(reader, column) : find_row_numbers(reader, join);
    if (column == NONE || number == NONE)
        return false;
    for (*place = 0; *place < ranking->column_count; ++*place)
        if (ranker->row_values[*place].column == column)
            return true;
    assert(ranking->column_count < MAX_RANKING_COLUMNS);
    ranker->row_values[ranking->column_count] = (struct row_values){join, column};
    ranking->columns[ranking->column_count++] = (struct ranking_column){number};
    if (join != NONE)
        key_column_for(ranker, join, number)->has_values = true;
    return true;
}

static bool is_range_of_numbers(const struct clause *clause)
{
    return clause->kind == CLAUSE_RANGE &&
           (!clause->low.value || clause->low.value->kind == SCALAR_NUMBER) &&
           (!clause->high.value || clause->high.value->kind == SCALAR_NUMBER);
}

/* Rounding keeps the order, so only a value that is rounded as the bound is leaves any doubt. */
static bool find_limit(struct ranker *ranker, const char *field, struct bound bound, float sign,
                       struct column_limit *limit)
{
    *limit = (struct column_limit){NO_COLUMN, sign};
    if (!bound.value)
        return true;
    double number = sign * (double)bound.value->number;
    float at = column_value(number), above = nextafterf(at, INFINITY);
    uint32_t bits;
    memcpy(&bits, &at, sizeof bits);
    bool is_exact = bits % 2 == 0 && fabs(number) < 0x1p53;
    limit->possibly = is_exact && bound.strict ? above : at;
    limit->surely = is_exact && !bound.strict ? at : above;
    return find_column(ranker, (struct item_input){sign > 0 ? INPUT_GREATEST : INPUT_LEAST, field},
                       &limit->column);
}

/* Both ends are looked for, so that both are asked for. */
static bool find_range(struct ranker *ranker, const struct clause *clause,
                       struct column_range *range)
{
    bool has_low = find_limit(ranker, clause->field, clause->low, 1, &range->ends[0]);
    bool has_high = find_limit(ranker, clause->field, clause->high, -1, &range->ends[1]);
    return has_low && has_high;
}

/* A field that no item has gets no column, so that a misspelling costs no memory. */
static bool goes_by_range(const struct ranker *ranker, const struct field_test *test)
{
    return is_range_of_numbers(&test->clause) &&
           reader_has_field(ranker->reader, test->clause.field);
}

bool ranker_find_columns(struct ranker *ranker)
{
    const struct formula *formula = ranker->machine.formula;
    bool has_all = true;
    for (uint32_t i = 0; formula && i < formula->input_count; i++) {
        struct item_input input = formula->inputs[i];
        ranker->machine.input_columns[i] = NO_COLUMN;
        bool may_be_there = !*input.path || reader_has_field(ranker->reader, input.path);
        if (may_be_there && !find_column(ranker, input, &ranker->machine.input_columns[i]))
            has_all = false;
    }
    for (uint32_t i = 0; formula && i < formula->test_count; i++) {
        const struct field_test *test = &formula->tests[i];
        if (goes_by_range(ranker, test) &&
            !find_range(ranker, &test->clause, &ranker->test_ranges[i]))
            has_all = false;
    }
    for (uint32_t place = 0; place < ranker->ranking.column_count; place++)
        ranker->ranking.columns[place].is_scored = true;
    return has_all;
}

static void narrow_column(struct ranking *ranking, struct column_limit limit)
{
    if (limit.column == NO_COLUMN)
        return;
    struct ranking_column *column = &ranking->columns[limit.column];
    if (!column->has_range) {
        column->has_range = true;
        column->low = -INFINITY;
        column->high = INFINITY;
    }
    if (limit.sign > 0)
        column->low = fmaxf(column->low, limit.possibly);
    else
        column->high = fminf(column->high, -limit.possibly);
}

static bool take_range(struct ranker *ranker, const struct clause *clause)
{
    if (ranker->range_count == MAX_COLUMN_RANGES || !is_range_of_numbers(clause) ||
        join_of_clause(ranker->reader, clause) != NONE)
        return false;
    const struct filter_bitmap builder = bitmap_builder_for(ranker->reader);
    double postings = filter_bitmap_cost(&builder, clause);
    if (postings < MIN_POSTINGS || postings * SLOTS_PER_POSTING < shown_to(ranker->reader).slots ||
        !find_range(ranker, clause, &ranker->ranges[ranker->range_count]))
        return false;
    for (int end = 0; end < 2; end++)
        narrow_column(&ranker->ranking, ranker->ranges[ranker->range_count].ends[end]);
    ranker->range_count++;
    return true;
}

/* Makes an ALL of the copies that follow the first, and returns it. */
static const struct clause *link_copies(struct ranker *ranker)
{
    struct clause *copies = ranker->other_clauses.items;
    size_t count = ranker->other_clauses.count;
    for (size_t i = 1; i < count; i++)
        copies[i].next = i + 1 < count ? &copies[i + 1] : NULL;
    copies[0].children = count > 1 ? &copies[1] : NULL;
    return copies;
}

static void begin_copies(struct ranker *ranker)
{
    array_clear(&ranker->other_clauses);
    array_push(&ranker->other_clauses, (struct clause){CLAUSE_ALL});
}

/* A join is left to the index until it has a column. Returns false for lack of memory. */
static bool take_join(struct ranker *ranker, uint32_t join, const struct clause *children,
                      const struct metadata *context, bool is_binding)
{
    struct reader *reader = ranker->reader;
    begin_copies(ranker);
    for (const struct clause *child = children; child; child = child->next)
        if (join_of_clause(reader, child) == join)
            array_push(&ranker->other_clauses, *child);
    if (ranker->other_clauses.failed)
        return false;
    if (!is_binding && ranker->other_clauses.count == 1)
        return true;
    uint32_t number = find_row_numbers(reader, join);
    if (number == NONE)
        return true;
    const uint64_t *rows = find_qualifying_rows(reader, join, link_copies(ranker), context);
    ranker->qualifying_rows[join] = rows;
    key_column_for(ranker, join, number)->acceptable = rows;
    return rows != NULL;
}

bool ranker_take_clauses(struct ranker *ranker, const struct clause **all,
                         const struct metadata *context, unsigned *joins, struct error *error)
{
    const struct clause *children = *all ? (*all)->children : NULL;
    for (uint32_t join = 0; join < ranker->reader->catalog->joins.count; join++) {
        if (!take_join(ranker, join, children, context, *joins >> join & 1))
            return FAIL_MEMORY(error);
        if (!ranker->qualifying_rows[join])
            *joins &= ~(1U << join);
    }
    begin_copies(ranker);
    for (const struct clause *child = children; child; child = child->next) {
        uint32_t join = join_of_clause(ranker->reader, child);
        bool is_taken = join != NONE && ranker->qualifying_rows[join];
        if (!is_taken && !take_range(ranker, child))
            array_push(&ranker->other_clauses, *child);
    }
    if (ranker->other_clauses.failed)
        return FAIL_MEMORY(error);
    *all = ranker->other_clauses.count > 1 ? link_copies(ranker) : NULL;
    return true;
}

/* The rows that do not qualify get no value, which narrows the range of the rest. */
static void copy_row_values(struct ranker *ranker, uint32_t place, float *values)
{
    struct reader *reader = ranker->reader;
    struct ranking_column *column = &ranker->ranking.columns[place];
    struct row_values source = ranker->row_values[place];
    const struct mirror *by_row = &reader->catalog->columns.storage[source.column].by_row;
    const uint64_t *qualifying = ranker->qualifying_rows[source.join];
    float least = INFINITY, greatest = -INFINITY;
    uint32_t count = count_rows(reader, source.join);
    for (uint32_t number = count; number < padded_key_count(count); number++)
        values[number] = NAN;
    for (uint32_t number = 0; number < count; number++) {
        /* A table takes the place of a branch that no CPU could predict. */
        const float choices[2] = {NAN, *(const float *)view_get(reader->view, by_row, number)};
        float value = choices[!qualifying || subset_has(qualifying, number)];
        least = value < least ? value : least;
        greatest = value > greatest ? value : greatest;
        values[number] = value;
    }
    column->by_key = values;
    column->least = least;
    column->greatest = greatest;
    budget_charge(&reader->budget, (size_t)count * COST_PER_POSTING);
}

static bool read_row_values(struct ranker *ranker, struct error *error)
{
    struct ranking *ranking = &ranker->ranking;
    size_t total = 0;
    for (uint32_t place = 0; place < ranking->column_count; place++)
        if (ranker->row_values[place].join != NONE)
            total += padded_key_count(count_rows(ranker->reader, ranker->row_values[place].join));
    ranker->values.failed = false;
    if (total && !array_reserve(&ranker->values, total))
        return FAIL_MEMORY(error);
    float *next = ranker->values.items;
    for (uint32_t place = 0; place < ranking->column_count; place++) {
        uint32_t join = ranker->row_values[place].join;
        if (join == NONE)
            continue;
        copy_row_values(ranker, place, next);
        next += padded_key_count(count_rows(ranker->reader, join));
    }
    return true;
}

bool ranker_read_index(struct ranker *ranker, struct error *error)
{
    const struct formula *formula = ranker->machine.formula;
    if (!read_row_values(ranker, error) || !reader_make_room_for_rows(ranker->reader, error))
        return false;
    if (!formula || formula->test_count == 0)
        return true;
    const struct filter_bitmap builder = bitmap_builder_for(ranker->reader);
    ranker->bitmaps.failed = false;
    if (!array_reserve(&ranker->bitmaps, formula->test_count * builder.words))
        return FAIL_MEMORY(error);
    bool is_complete = postings_complete(builder.postings, builder.view);
    for (uint32_t i = 0; i < formula->test_count; i++) {
        ranker->test_bitmaps[i] = NULL;
        if (goes_by_range(ranker, &formula->tests[i]))
            continue;
        uint64_t *bits = ranker->bitmaps.items + i * builder.words;
        memset(bits, is_complete ? 0 : 0xff, builder.words * sizeof *bits);
        if (is_complete)
            filter_bitmap_fill(&builder, &formula->tests[i].clause, bits);
        ranker->test_bitmaps[i] = bits;
    }
    return budget_check(builder.budget, error);
}

void ranker_trim(struct ranker *ranker)
{
    array_clear(&ranker->bitmaps);
    array_clear(&ranker->values);
}

void ranker_release(struct ranker *ranker)
{
    array_free(&ranker->bitmaps);
    array_free(&ranker->values);
    array_free(&ranker->other_clauses);
}
