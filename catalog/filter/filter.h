/* A filter: a condition on metadata, as a tree of clauses.
 *
 * An operator is read in filter.c, tested against an item in match.c, and looked up in the index in
 * bitmap.c, under the terms that terms.c gives each item. */
#pragma once

#include "base/bounds.h"
#include "catalog/filter/scalar.h"
#include "catalog/metadata.h"

enum clause_kind { CLAUSE_ALL, CLAUSE_ANY, CLAUSE_EXISTS, CLAUSE_IN, CLAUSE_RANGE };

struct bound {
    const struct scalar *value; /* NULL if there is none */
    bool strict;
};

struct clause {
    enum clause_kind kind;
    bool negated;                  /* only EXISTS and IN */
    const struct clause *children; /* of ALL and ANY */
    const struct clause *next;     /* the parent's next child */
    const char *field;
    const struct scalar *operands; /* of IN, sorted */
    uint32_t count;
    struct bound low, high; /* of RANGE; different elements of a list may meet them */
};

/* Start from zeros and reuse it, from one thread. */
struct filter {
    struct clause clauses[MAX_CLAUSES]; /* the first is the root */
    uint32_t count;
    ARRAY(struct scalar) operands;
    struct text spellings;
    const cJSON *source;
};

/* The filter lasts as long as the JSON does. */
bool filter_from_json(struct filter *filter, const cJSON *object, struct error *error);
void filter_release(struct filter *filter);

bool clause_matches(const struct clause *clause, struct metadata metadata);
