#include "catalog/filter/bitmap.h"

#include <math.h>

#include "catalog/filter/terms.h"
#include "graph/search/subset.h"

/* A clause is left to the search if it has more cells than this for each slot still in question. */
enum { CELLS_PER_SLOT = 8 };

/* Passing over this many words of a bitmap, to combine it, takes as long as reading a cell. */
enum { WORDS_PER_CELL = 4 };

static const struct term_range shown = {TERM_SHOWN, TERM_SHOWN};

/* Goes through the terms of a test on a field: to set their slots' bits, or only to add up the
 * cost. */
struct pass {
    const struct filter_bitmap *builder;
    uint64_t *bits; /* or NULL */
    bool present;
    double cost;
};

static void visit(struct pass *pass, struct term_range terms)
{
    if (pass->bits)
        postings_fill_bitmap(pass->builder->postings, pass->builder->view, terms, pass->present,
                             pass->bits);
    else
        pass->cost += postings_cost(pass->builder->postings, pass->builder->view, terms);
}

static void visit_one(struct pass *pass, uint64_t term)
{
    visit(pass, (struct term_range){term, term});
}

static bool is_number(struct bound bound)
{
    return bound.value && bound.value->kind == SCALAR_NUMBER;
}

static void visit_range(struct pass *pass, const struct clause *clause, uint64_t field)
{
    bool low = is_number(clause->low), high = is_number(clause->high);
    if (!low && !high) {
        visit_one(pass, field);
        return;
    }
    visit(pass,
          (struct term_range){term_for_order(field, low ? clause->low.value->number : -INFINITY),
                              term_for_order(field, high ? clause->high.value->number : INFINITY)});
    if (low && high)
        visit_one(pass, term_for_list(field));
}

/* For a negated test, these are the slots that surely fail it. */
static void visit_test(struct pass *pass, const struct clause *clause)
{
    uint64_t field = term_for_field(clause->field), term;
    if (clause->kind == CLAUSE_EXISTS)
        visit_one(pass, field);
    if (clause->kind == CLAUSE_RANGE)
        visit_range(pass, clause, field);
    for (uint32_t i = 0; i < clause->count; i++) {
        if (term_for_value(field, &clause->operands[i], &term))
            visit_one(pass, term);
        else if (!clause->negated)
            visit_one(pass, term_for_order(field, clause->operands[i].number));
    }
}

/* The child of an ALL to begin with, or NULL if none is better than all shown slots. */
static const struct clause *cheapest_child(const struct filter_bitmap *builder,
                                           const struct clause *clause, double *min)
{
    const struct clause *cheapest = NULL;
    for (const struct clause *child = clause->children; child; child = child->next) {
        double cost = child->negated ? INFINITY : filter_bitmap_cost(builder, child);
        if (!child->negated && (!cheapest || cost < *min)) {
            cheapest = child;
            *min = cost;
        }
    }
    if (!cheapest)
        *min = postings_cost(builder->postings, builder->view, shown);
    return cheapest;
}

static double cheapest_cost(const struct filter_bitmap *builder, const struct clause *clause)
{
    double min = 0;
    cheapest_child(builder, clause, &min);
    return min;
}

double filter_bitmap_cost(const struct filter_bitmap *builder, const struct clause *clause)
{
    struct pass pass = {builder};
    for (const struct clause *child = clause->children; child && clause->kind == CLAUSE_ALL;
         child = child->next)
        pass.cost += child->next || child->negated ? (double)builder->words / WORDS_PER_CELL : 0;
    if (clause->field)
        visit_test(&pass, clause);
    else if (clause->kind == CLAUSE_ALL)
        pass.cost += cheapest_cost(builder, clause);
    else
        for (const struct clause *child = clause->children; child; child = child->next)
            pass.cost += filter_bitmap_cost(builder, child);
    return pass.cost;
}

size_t filter_bitmap_depth(const struct clause *clause)
{
    size_t deepest = 1;
    for (const struct clause *child = clause->children; child; child = child->next) {
        size_t depth = filter_bitmap_depth(child);
        deepest = depth > deepest ? depth : deepest;
    }
    return deepest + (clause->kind == CLAUSE_ALL ? 2 : 0);
}

static void narrow(const struct filter_bitmap *builder, const struct clause *clause, uint64_t *bits)
{
    double cost = filter_bitmap_cost(builder, clause);
    if (cost > *builder->allowance ||
        cost > (double)CELLS_PER_SLOT * subset_of(bits, builder->words).count)
        return;
    *builder->allowance -= cost;
    if (clause->negated) {
        visit_test(&(struct pass){builder, bits, false}, clause);
        return;
    }
    uint64_t *other = memset(bits + builder->words, 0, builder->words * sizeof *bits);
    filter_bitmap_fill(builder, clause, other);
    for (size_t word = 0; word < builder->words; word++)
        bits[word] &= other[word];
}

/* Only an ALL has negated children. */
static void fill_all(const struct filter_bitmap *builder, const struct clause *clause,
                     uint64_t *bitmaps)
{
    const struct clause *first = clause->children;
    if (first && !first->next && !first->negated) {
        filter_bitmap_fill(builder, first, bitmaps);
        return;
    }
    uint64_t *own = memset(bitmaps + builder->words, 0, builder->words * sizeof *own);
    first = cheapest_child(builder, clause, &(double){0});
    if (first)
        filter_bitmap_fill(builder, first, own);
    else
        postings_fill_bitmap(builder->postings, builder->view, shown, true, own);
    for (const struct clause *child = clause->children; child; child = child->next)
        if (child != first)
            narrow(builder, child, own);
    for (size_t word = 0; word < builder->words; word++)
        bitmaps[word] |= own[word];
}

void filter_bitmap_fill(const struct filter_bitmap *builder, const struct clause *clause,
                        uint64_t *bitmaps)
{
    if (clause->field)
        visit_test(&(struct pass){builder, bitmaps, true}, clause);
    else if (clause->kind == CLAUSE_ALL)
        fill_all(builder, clause, bitmaps);
    else
        for (const struct clause *child = clause->children; child; child = child->next)
            filter_bitmap_fill(builder, child, bitmaps);
}
