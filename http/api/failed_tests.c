/* A compiled clause keeps no text of its own, so its operators are written anew. They mean what the
 * original did, but may be spelt otherwise: {"country":"de"} has the test {"$eq":"de"}. */
#include "http/api/failed_tests.h"

#include <assert.h>

#include "base/json/write.h"
#include "http/api/item_form.h"

typedef void clause_writer(struct text *out, const struct clause *clause);

static clause_writer write_operators, write_filter;

/* Children are listed last first, so this writes them in their original order. */
static void write_siblings(struct text *out, const struct clause *last, clause_writer *write)
{
    if (!last)
        return;
    if (last->next) {
        write_siblings(out, last->next, write);
        text_add(out, ",");
    }
    write(out, last);
}

static void write_scalar(struct text *out, const struct scalar *scalar)
{
    text_append(out, scalar->text, scalar->length);
}

static void write_membership(struct text *out, const struct clause *test)
{
    if (test->count == 1) {
        text_printf(out, "\"%s\":", test->negated ? "$ne" : "$eq");
        write_scalar(out, test->operands);
        return;
    }
    text_printf(out, "\"%s\":[", test->negated ? "$nin" : "$in");
    for (uint32_t i = 0; i < test->count; i++) {
        if (i > 0)
            text_add(out, ",");
        write_scalar(out, &test->operands[i]);
    }
    text_add(out, "]");
}

static void write_bound(struct text *out, const char *strict_operator, struct bound bound)
{
    text_printf(out, "\"%s%s\":", strict_operator, bound.strict ? "" : "e");
    bool is_time = bound.value->kind == SCALAR_TIME;
    if (is_time)
        text_add(out, "{\"$date\":");
    write_scalar(out, bound.value);
    if (is_time)
        text_add(out, "}");
}

static void write_range(struct text *out, const struct clause *range)
{
    if (range->low.value)
        write_bound(out, "$gt", range->low);
    if (range->low.value && range->high.value)
        text_add(out, ",");
    if (range->high.value)
        write_bound(out, "$lt", range->high);
}

static void write_circle(struct text *out, const struct clause *near)
{
    text_add(out, "\"$near\":{\"lat\":");
    write_scalar(out, &near->operands[0]);
    text_add(out, ",\"lon\":");
    write_scalar(out, &near->operands[1]);
    text_add(out, ",\"meters\":");
    write_scalar(out, &near->operands[2]);
    text_add(out, "}");
}

static void write_junction(struct text *out, const char *name, const struct clause *parent)
{
    text_printf(out, "{\"%s\":[", name);
    write_siblings(out, parent->children, write_filter);
    text_add(out, "]}");
}

/* Several children stand in an $and, since two of them may test one field. */
static void write_conjunction(struct text *out, const struct clause *parent)
{
    if (!parent->children)
        text_add(out, "{}");
    else if (!parent->children->next)
        write_filter(out, parent->children);
    else
        write_junction(out, "$and", parent);
}

static void write_element_match(struct text *out, const struct clause *match)
{
    text_add(out, "\"$elemMatch\":");
    if (match->children && match->children->tests_element) {
        text_add(out, "{");
        write_siblings(out, match->children, write_operators);
        text_add(out, "}");
    } else {
        write_conjunction(out, match);
    }
}

/* Writes the members of the test's object, without its braces. */
static void write_operators(struct text *out, const struct clause *test)
{
    assert(test->field);
    switch (test->kind) {
    case CLAUSE_EXISTS:
        text_printf(out, "\"$exists\":%s", test->negated ? "false" : "true");
        break;
    case CLAUSE_IN:
        write_membership(out, test);
        break;
    case CLAUSE_RANGE:
        write_range(out, test);
        break;
    case CLAUSE_PREFIX:
        text_add(out, "\"$prefix\":");
        write_scalar(out, test->operands);
        break;
    case CLAUSE_NEAR:
        write_circle(out, test);
        break;
    case CLAUSE_SIZE:
        text_add(out, "\"$size\":");
        write_scalar(out, test->operands);
        break;
    case CLAUSE_ELEMENT:
        write_element_match(out, test);
        break;
    case CLAUSE_ALL:
    case CLAUSE_ANY:
        break;
    }
}

/* Writes a clause within an $elemMatch as a filter on the element. */
static void write_filter(struct text *out, const struct clause *clause)
{
    if (clause->kind == CLAUSE_ALL) {
        write_conjunction(out, clause);
    } else if (clause->kind == CLAUSE_ANY) {
        write_junction(out, "$or", clause);
    } else {
        text_add(out, "{");
        json_write_string(out, clause->field + clause->name_offset);
        text_add(out, ":{");
        write_operators(out, clause);
        text_add(out, "}}");
    }
}

static struct metadata tested_metadata(const struct explanation *explanation, const char *field)
{
    if (explanation->reason == REASON_TARGETING)
        return *explanation->context;
    return joined_metadata_for(result_item(&explanation->result), field);
}

void write_failed_tests(struct text *out, const struct explanation *explanation)
{
    if (explanation->failed_tests_json) {
        text_add(out, ",\"failed_tests\":");
        text_add(out, explanation->failed_tests_json);
        return;
    }
    if (!explanation->failed)
        return;
    text_add(out, ",\"failed_tests\":[");
    for (uint32_t i = 0; i < explanation->failed_test_count; i++) {
        const struct clause *test = explanation->failed_tests[i];
        if (i > 0)
            text_add(out, ",");
        text_add(out, "{\"field\":");
        json_write_string(out, test->field);
        text_add(out, ",\"test\":{");
        write_operators(out, test);
        text_add(out, "},\"value\":");
        write_field_value(out, tested_metadata(explanation, test->field), test->field);
        text_add(out, "}");
    }
    text_add(out, "]");
}
