#include "catalog/filter/bitmap.h"

#include <math.h>

#include "catalog/filter/terms.h"
#include "graph/search/subset.h"

/* A clause is left to the search if it has more cells than this for each slot still in question. */
enum { CELLS_PER_SLOT = 8 };

/* Passing over this many words of a bitmap, to combine it, takes as long as reading a cell. */
enum { WORDS_PER_CELL = 4 };

static const struct terms shown = {TERM_SHOWN, TERM_SHOWN};

/* Goes through the terms of a test on a field: to mark their slots, or only to add up the cost. */
struct pass {
    const struct cover *cover;
    uint64_t *bits; /* or NULL */
    bool present;
    double cost;
};

static void visit(struct pass *pass, struct terms terms)
{
    if (pass->bits)
        postings_mark(pass->cover->postings, pass->cover->view, terms, pass->present, pass->bits);
    else
        pass->cost += postings_cost(pass->cover->postings, pass->cover->view, terms);
}

static void visit_one(struct pass *pass, uint64_t term)
{
    visit(pass, (struct terms){term, term});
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
          (struct terms){term_for_order(field, low ? clause->low.value->number : -INFINITY),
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
static const struct clause *cheapest_child(const struct cover *cover, const struct clause *clause,
                                           double *least)
{
    const struct clause *cheapest = NULL;
    for (const struct clause *child = clause->children; child; child = child->next) {
        double cost = child->negated ? INFINITY : cover_cost(cover, child);
        if (!child->negated && (!cheapest || cost < *least)) {
            cheapest = child;
            *least = cost;
        }
    }
    if (!cheapest)
        *least = postings_cost(cover->postings, cover->view, shown);
    return cheapest;
}

static double cheapest_cost(const struct cover *cover, const struct clause *clause)
{
    double least = 0;
    cheapest_child(cover, clause, &least);
    return least;
}

double cover_cost(const struct cover *cover, const struct clause *clause)
{
    struct pass pass = {cover};
    for (const struct clause *child = clause->children; child && clause->kind == CLAUSE_ALL;
         child = child->next)
        pass.cost += child->next || child->negated ? (double)cover->words / WORDS_PER_CELL : 0;
    if (clause->field)
        visit_test(&pass, clause);
    else if (clause->kind == CLAUSE_ALL)
        pass.cost += cheapest_cost(cover, clause);
    else
        for (const struct clause *child = clause->children; child; child = child->next)
            pass.cost += cover_cost(cover, child);
    return pass.cost;
}

size_t cover_depth(const struct clause *clause)
{
    size_t deepest = 1;
    for (const struct clause *child = clause->children; child; child = child->next) {
        size_t depth = cover_depth(child);
        deepest = depth > deepest ? depth : deepest;
    }
    return deepest + (clause->kind == CLAUSE_ALL ? 2 : 0);
}

static void narrow(const struct cover *cover, const struct clause *clause, uint64_t *bits)
{
    double cost = cover_cost(cover, clause);
    if (cost > *cover->allowance ||
        cost > (double)CELLS_PER_SLOT * subset_of(bits, cover->words).count)
        return;
    *cover->allowance -= cost;
    if (clause->negated) {
        visit_test(&(struct pass){cover, bits, false}, clause);
        return;
    }
    uint64_t *other = memset(bits + cover->words, 0, cover->words * sizeof *bits);
    cover_mark(cover, clause, other);
    for (size_t word = 0; word < cover->words; word++)
        bits[word] &= other[word];
}

/* Only an ALL has negated children. */
static void mark_all(const struct cover *cover, const struct clause *clause, uint64_t *bitmaps)
{
    const struct clause *first = clause->children;
    if (first && !first->next && !first->negated) {
        cover_mark(cover, first, bitmaps);
        return;
    }
    uint64_t *own = memset(bitmaps + cover->words, 0, cover->words * sizeof *own);
    first = cheapest_child(cover, clause, &(double){0});
    if (first)
        cover_mark(cover, first, own);
    else
        postings_mark(cover->postings, cover->view, shown, true, own);
    for (const struct clause *child = clause->children; child; child = child->next)
        if (child != first)
            narrow(cover, child, own);
    for (size_t word = 0; word < cover->words; word++)
        bitmaps[word] |= own[word];
}

void cover_mark(const struct cover *cover, const struct clause *clause, uint64_t *bitmaps)
{
    if (clause->field)
        visit_test(&(struct pass){cover, bitmaps, true}, clause);
    else if (clause->kind == CLAUSE_ALL)
        mark_all(cover, clause, bitmaps);
    else
        for (const struct clause *child = clause->children; child; child = child->next)
            cover_mark(cover, child, bitmaps);
}
