/* A filter: a condition on metadata, as a tree of clauses.
 *
 * An operator is read in filter.c, tested against an item in match.c, and looked up in the index in
 * bitmap.c, under the terms that terms.c gives each item. */
#pragma once

#include "base/bounds.h"
#include "base/budget.h"
#include "catalog/filter/geo.h"
#include "catalog/filter/scalar.h"
#include "catalog/metadata.h"

enum clause_kind {
    CLAUSE_ALL,
    CLAUSE_ANY,
    CLAUSE_EXISTS,
    CLAUSE_IN,
    CLAUSE_RANGE,
    CLAUSE_PREFIX,
    CLAUSE_NEAR
};

struct bound {
    const struct scalar *value; /* NULL if there is none */
    bool strict;
};

struct clause {
    enum clause_kind kind;
    bool negated;                  /* only EXISTS and IN */
    const struct clause *children; /* of ALL and ANY */
    const struct clause *next;     /* the parent's next child */
    const char *field;             /* a path */
    const struct scalar *operands; /* of IN, sorted; of PREFIX; and of NEAR */
    uint32_t count;
    struct bound low, high; /* of RANGE; different elements of a list may meet them */
};

static inline struct circle clause_circle(const struct clause *near)
{
    const struct scalar *numbers = near->operands;
    return (struct circle){{(double)numbers[0].number, (double)numbers[1].number},
                           (double)numbers[2].number};
}

/* One allocation that points only into itself, to be given to free(). */
struct filter {
    size_t size;
    const char *source; /* as compact JSON */
    uint32_t count;
    struct clause clauses[]; /* the first is the root, an ALL */
};

struct filter *filter_compile(const cJSON *object, struct error *error);

/* The same, from compact JSON. */
struct filter *filter_parse(const char *source, struct error *error);

/* Once the budget is exhausted, the answer is void. */
bool clause_matches(const struct clause *clause, struct metadata metadata, struct budget *budget);
