/* Whether an item's metadata meets a clause. */
#include <stdlib.h>

#include "catalog/filter/filter.h"

/* `side` is 1 for a lower bound and -1 for an upper. A number is not compared with a string. */
static bool meets(struct bound bound, int side, const char *value)
{
    if (!bound.value)
        return true;
    struct scalar scalar;
    FOR_EACH_SCALAR (scalar, value)
        if (scalar.kind == bound.value->kind &&
            side * scalar_compare(&scalar, bound.value) >= bound.strict)
            return true;
    return false;
}

static bool value_matches(const struct clause *clause, const char *value)
{
    if (clause->kind == CLAUSE_EXISTS)
        return true;
    if (clause->kind == CLAUSE_RANGE)
        return meets(clause->low, 1, value) && meets(clause->high, -1, value);
    struct scalar scalar;
    FOR_EACH_SCALAR (scalar, value)
        if (clause->count &&
            bsearch(&scalar, clause->operands, clause->count, sizeof scalar, scalar_compare))
            return true;
    return false;
}

bool clause_matches(const struct clause *clause, struct metadata metadata)
{
    if (clause->field) {
        const char *value = metadata_find(metadata, clause->field);
        return (value && value_matches(clause, value)) != clause->negated;
    }
    bool decisive = clause->kind == CLAUSE_ANY;
    for (const struct clause *child = clause->children; child; child = child->next)
        if (clause_matches(child, metadata) == decisive)
            return decisive;
    return !decisive;
}
