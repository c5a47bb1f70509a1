#include "catalog/query/explain.h"

#include <assert.h>

#include "base/clock.h"
#include "catalog/query/score.h"

const char *const reason_names[] = {"returned", "unknown",   "expired",   "scheduled", "join",
                                    "excluded", "filter",    "targeting", "no_score",  "min_score",
                                    "group_by", "diversity", "outranked", "missed",    NULL};

static bool is_excluded(const struct query *query, const struct item *item)
{
    for (uint32_t i = 0; i < query->excluded_count; i++)
        if (query->excluded[i] == item)
            return true;
    return query->query_item == item;
}

/* What is tested: an item by the filter, or else a context by a targeting. */
struct tested_subject {
    const struct joined_item *joined;
    const struct metadata *context;
    struct budget *budget;
};

static bool subject_meets(struct tested_subject subject, const struct clause *clause)
{
    if (subject.joined)
        return clause_matches_item(clause, subject.joined, subject.budget);
    return clause_matches(clause, *subject.context, subject.budget);
}

/* Children are listed last first, so this is the first as it was written. */
static const struct clause *first_failed(struct tested_subject subject, const struct clause *all)
{
    const struct clause *failed = NULL;
    for (const struct clause *child = all->children; child; child = child->next)
        if (!subject_meets(subject, child))
            failed = child;
    return failed;
}

/* Appends the tests that make the clause fail, last first. */
static void add_failed_tests(struct tested_subject subject, const struct clause *failed,
                             struct explanation *explanation)
{
    if (failed->field) {
        assert(explanation->failed_test_count < MAX_TESTS);
        explanation->failed_tests[explanation->failed_test_count++] = failed;
        return;
    }
    assert(failed->kind == CLAUSE_ANY);
    for (const struct clause *all = failed->children; all; all = all->next) {
        /* An $or also fails when the budget runs out, and then an alternative may hold. */
        const struct clause *cause = first_failed(subject, all);
        if (cause)
            add_failed_tests(subject, cause, explanation);
    }
}

static void reverse_failed_tests(struct explanation *explanation)
{
    const struct clause **tests = explanation->failed_tests;
    uint32_t count = explanation->failed_test_count;
    for (uint32_t i = 0; i < count / 2; i++) {
        const struct clause *test = tests[i];
        tests[i] = tests[count - 1 - i];
        tests[count - 1 - i] = test;
    }
}

static bool fails_filter(struct tested_subject subject, const struct filter *filter,
                         struct explanation *explanation)
{
    explanation->failed = first_failed(subject, filter->clauses);
    if (!explanation->failed)
        return false;
    add_failed_tests(subject, explanation->failed, explanation);
    reverse_failed_tests(explanation);
    explanation->context = subject.context;
    return true;
}

/* `holder` is the item or one of its rows. */
static bool fails_targeting(struct reader *reader, const struct item *holder,
                            const struct metadata *context, struct explanation *explanation)
{
    const struct targeting *targeting = item_targeting(holder);
    if (!targeting)
        return false;
    if (!targeting->filter) {
        explanation->problem = targeting->problem;
        return true;
    }
    struct tested_subject subject = {.context = context, .budget = &reader->budget};
    return fails_filter(subject, targeting->filter, explanation);
}

static bool fails_any_targeting(struct reader *reader, struct joined_item joined,
                                const struct metadata *context, struct explanation *explanation)
{
    if (fails_targeting(reader, joined.item, context, explanation))
        return true;
    for (uint32_t join = 0; join < reader->catalog->joins.count; join++) {
        if (fails_targeting(reader, joined_row(joined, join), context, explanation)) {
            explanation->barring.join = &reader->catalog->joins.tables[join].join;
            return true;
        }
    }
    return false;
}

/* REASON_MISSED if the item by itself gives no reason. */
static enum reason own_reason(struct reader *reader, const struct query *query,
                              const struct item *item, struct explanation *explanation)
{
    if (!reader_is_active(reader, item))
        return REASON_SCHEDULED;
    explanation->barring = reader_find_barring_row(reader, item);
    if (explanation->barring.join)
        return REASON_JOIN;
    struct joined_item joined = reader_join(reader, item);
    if (is_excluded(query, item))
        return REASON_EXCLUDED;
    struct tested_subject subject = {.joined = &joined, .budget = &reader->budget};
    if (query->filter && fails_filter(subject, query->filter, explanation))
        return REASON_FILTER;
    if (query->context && fails_any_targeting(reader, joined, query->context, explanation))
        return REASON_TARGETING;
    if (isnan(explanation->result.score)) {
        uint32_t lacking =
            formula_evaluate(query->formula, joined, explanation->result.similarity, query->now)
                .lacking;
        explanation->lacking = lacking == NO_INPUT ? NULL : &query->formula->inputs[lacking];
        return REASON_NO_SCORE;
    }
    if (is_under_min_score(query, explanation->result.score))
        return REASON_MIN_SCORE;
    return REASON_MISSED;
}

bool reason_depends_on_results(enum reason reason)
{
    return reason == REASON_RETURNED || reason >= REASON_GROUP_BY;
}

static bool explain_if_returned(const struct selection *selection, struct explanation *explanation)
{
    const struct result *result = &explanation->result;
    uint32_t place = selection_find(selection, result->id, result->id_length);
    if (place == NONE)
        return false;
    const char *fields = result->metadata;
    explanation->reason = REASON_RETURNED;
    explanation->place = place;
    explanation->result = selection->results.items[place];
    explanation->result.metadata = fields;
    return true;
}

bool explain_rank(struct selection *selection, struct explanation *explanation, const float *vector,
                  struct error *error)
{
    if (explain_if_returned(selection, explanation))
        return true;
    if (!selection_rank(selection, &explanation->result, vector, explanation->scores,
                        &explanation->place, &explanation->reason, error))
        return false;
    if (explanation->reason == REASON_GROUP_BY)
        explanation->grouping = selection_full_grouping(selection);
    bool is_outranked = explanation->place >= selection->query->k || explanation->is_no_candidate;
    if (explanation->reason == REASON_MISSED && is_outranked)
        explanation->reason = REASON_OUTRANKED;
    return true;
}

/* Goes by the first source in which the item comes furthest. */
static void explain_by_item(struct reader *reader, const struct query *query,
                            const struct item *item, struct explanation *explanation)
{
    double scores[MAX_SOURCES] = {0};
    for (uint32_t source = 0; source < query_source_count(query); source++) {
        const struct query alone = query_of_source(query, source);
        double similarity = graph_score(reader->searcher, reader->view, alone.vector, item->slot);
        struct explanation own = {.result =
                                      score_item(&alone, reader_join(reader, item), similarity)};
        own.result.source = source;
        own.reason = own_reason(reader, &alone, item, &own);
        scores[source] = own.reason == REASON_MISSED ? own.result.score : NAN;
        if (source == 0 || own.reason > explanation->reason)
            *explanation = own;
    }
    memcpy(explanation->scores, scores, sizeof scores);
}

bool reader_explain(struct reader *reader, const struct query *query, const struct results *results,
                    const struct id *id, struct explanation *explanation, struct error *error)
{
    *explanation = (struct explanation){.expiry = reader_expiry(reader, id)};
    const struct item *item = reader_find(reader, id);
    if (!item) {
        explanation->reason =
            explanation->expiry.at == TIME_NEVER ? REASON_UNKNOWN : REASON_EXPIRED;
        return true;
    }
    explain_by_item(reader, query, item, explanation);
    if (!budget_check(&reader->budget, error))
        return false;
    if (query->is_for_merge && query->source_count)
        return true; /* There is no one list of results. */
    if (explain_if_returned(&reader->selection, explanation))
        return true;
    explanation->is_no_candidate =
        query->boost_field && explanation->result.similarity <= results->min_similarity;
    if (explanation->reason != REASON_MISSED)
        return true;
    return explain_rank(&reader->selection, explanation, reader_vector(reader, item), error);
}
