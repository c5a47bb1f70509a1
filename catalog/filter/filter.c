/* A filter's JSON, read into clauses. */
#include "catalog/filter/filter.h"

#include <stdlib.h>

#include "base/json/write.h"
#include "base/string_list.h"

enum test { EQ, NE, IN, NIN, GT, GTE, LT, LTE, EXISTS, OPERATORS };

static const char *const operators[] = {"$eq",  "$ne", "$in",  "$nin",    "$gt",
                                        "$gte", "$lt", "$lte", "$exists", NULL};

/* Operands are gathered as JSON texts, which move as they grow. So until all are read, a clause
 * knows its own by their numbers. */
struct places {
    uint32_t first, low, high; /* one more than the number; 0 for none */
};

struct parser {
    struct filter *filter;
    struct places places[MAX_CLAUSES];
    uint32_t operands;
    struct error *error;
};

static struct places *places_of(struct parser *parser, const struct clause *clause)
{
    return &parser->places[clause - parser->filter->clauses];
}

static struct clause *add_clause(struct parser *parser, struct clause *parent, struct clause clause)
{
    struct filter *filter = parser->filter;
    if (filter->count == MAX_CLAUSES) {
        error_set(parser->error, ERROR_INVALID_REQUEST, "it is over the limit of %d clauses",
                  MAX_CLAUSES);
        return NULL;
    }
    struct clause *added = &filter->clauses[filter->count++];
    *added = clause;
    *places_of(parser, added) = (struct places){0};
    if (parent) {
        added->next = parent->children;
        parent->children = added;
    }
    return added;
}

static bool add_operand(struct parser *parser, const char *field, const cJSON *node)
{
    const char *text = "";
    size_t length = 0;
    if (!json_scalar(node, &text, &length) && !cJSON_IsBool(node))
        return FAIL(parser->error, ERROR_INVALID_REQUEST,
                    "%.64s is compared with %s, not a string, number or boolean%s", field,
                    json_kind(node),
                    cJSON_IsNull(node)    ? "; $exists tests for absence"
                    : json_is_array(node) ? "; $in takes a list"
                                          : "");
    if (json_numeric(node) && text[length - 1] > '9')
        return FAIL(parser->error, ERROR_INVALID_REQUEST, "%.64s is compared with %.*s", field,
                    (int)length, text);
    if (++parser->operands > MAX_OPERANDS)
        return FAIL(parser->error, ERROR_INVALID_REQUEST, "it is over the limit of %d values",
                    MAX_OPERANDS);
    json_write_node(&parser->filter->spellings, node);
    text_append(&parser->filter->spellings, "", 1);
    return true;
}

static bool add_membership(struct parser *parser, struct clause *parent, const char *field,
                           enum test test, const cJSON *node)
{
    struct clause *clause = add_clause(
        parser, parent,
        (struct clause){CLAUSE_IN, test == NE || test == NIN, .field = field, .count = 1});
    if (!clause)
        return false;
    uint32_t before = parser->operands;
    places_of(parser, clause)->first = before + 1;
    if (test == EQ || test == NE)
        return add_operand(parser, field, node);
    if (!json_is_array(node))
        return FAIL(parser->error, ERROR_INVALID_REQUEST, "%s takes an array, not %s",
                    operators[test], json_kind(node));
    struct json_elements elements = json_elements(node);
    for (const cJSON *element; (element = json_next(&elements));)
        if (!add_operand(parser, field, element))
            return false;
    clause->count = parser->operands - before;
    return true;
}

/* The two ends of a range share a clause, since each alone could match half of the index. */
static bool add_bound(struct parser *parser, struct clause *parent, const char *field,
                      enum test test, const cJSON *node)
{
    if (cJSON_IsBool(node))
        return FAIL(parser->error, ERROR_INVALID_REQUEST,
                    "%s takes a number or a string, not a boolean", operators[test]);
    bool low = test == GT || test == GTE;
    struct clause *clause = (struct clause *)parent->children;
    for (; clause; clause = (struct clause *)clause->next)
        if (clause->kind == CLAUSE_RANGE && strcmp(clause->field, field) == 0 &&
            !(low ? places_of(parser, clause)->low : places_of(parser, clause)->high))
            break;
    if (!clause)
        clause = add_clause(parser, parent, (struct clause){CLAUSE_RANGE, .field = field});
    if (!clause || !add_operand(parser, field, node))
        return false;
    *(low ? &places_of(parser, clause)->low : &places_of(parser, clause)->high) = parser->operands;
    (low ? &clause->low : &clause->high)->strict = test == GT || test == LT;
    return true;
}

static bool add_test(struct parser *parser, struct clause *parent, const char *field,
                     const cJSON *node)
{
    enum test test = names_find(operators, node->string);
    if (test == OPERATORS)
        return FAIL(
            parser->error, ERROR_UNKNOWN_FIELD,
            "unknown operator \"%.64s\" on %.64s; there are $eq, $ne, $in, $nin, $gt, $gte, "
            "$lt, $lte and $exists",
            node->string, field);
    if (test <= NIN)
        return add_membership(parser, parent, field, test, node);
    if (test >= GT && test <= LTE)
        return add_bound(parser, parent, field, test, node);
    if (!cJSON_IsBool(node))
        return FAIL(parser->error, ERROR_INVALID_REQUEST, "$exists takes true or false, not %s",
                    json_kind(node));
    return add_clause(parser, parent,
                      (struct clause){CLAUSE_EXISTS, cJSON_IsFalse(node), .field = field});
}

static bool add_field(struct parser *parser, struct clause *parent, const cJSON *node)
{
    if (!cJSON_IsObject(node))
        return add_membership(parser, parent, node->string, EQ, node);
    if (!node->child)
        return FAIL(parser->error, ERROR_INVALID_REQUEST, "%.64s has no operator", node->string);
    for (const cJSON *test = node->child; test; test = test->next)
        if (!add_test(parser, parent, node->string, test))
            return false;
    return true;
}

static bool add_object(struct parser *parser, struct clause *all, const cJSON *object);

static bool add_junction(struct parser *parser, struct clause *parent, const cJSON *node)
{
    bool any = strcmp(node->string, "$or") == 0;
    if (!any && strcmp(node->string, "$and") != 0)
        return FAIL(parser->error, ERROR_UNKNOWN_FIELD,
                    "unknown operator \"%.64s\"; only $and and $or stand in place of a field",
                    node->string);
    if (!cJSON_IsArray(node))
        return FAIL(parser->error, ERROR_INVALID_REQUEST, "%s takes an array of objects",
                    node->string);
    if (any && !(parent = add_clause(parser, parent, (struct clause){CLAUSE_ANY})))
        return false;
    for (const cJSON *object = node->child; object; object = object->next) {
        struct clause *all = any ? add_clause(parser, parent, (struct clause){CLAUSE_ALL}) : parent;
        if (!all || !add_object(parser, all, object))
            return false;
    }
    return true;
}

static bool add_object(struct parser *parser, struct clause *all, const cJSON *object)
{
    if (!cJSON_IsObject(object))
        return FAIL(parser->error, ERROR_INVALID_REQUEST, "expected an object, not %s",
                    json_kind(object));
    for (const cJSON *node = object->child; node; node = node->next)
        if (!(node->string[0] == '$' ? add_junction : add_field)(parser, all, node))
            return false;
    return true;
}

static bool link_operands(struct parser *parser)
{
    struct filter *filter = parser->filter;
    if (!array_reserve(&filter->operands, parser->operands) || filter->spellings.failed)
        return FAIL_MEMORY(parser->error);
    struct scalar *operands = filter->operands.items;
    const char *spelling = filter->spellings.bytes;
    for (uint32_t i = 0; i < parser->operands; i++, spelling += strlen(spelling) + 1)
        scalar_next(spelling, &(const char *){NULL}, &operands[i]);
    for (uint32_t i = 0; i < filter->count; i++) {
        struct clause *clause = &filter->clauses[i];
        struct places places = parser->places[i];
        clause->low.value = places.low ? &operands[places.low - 1] : NULL;
        clause->high.value = places.high ? &operands[places.high - 1] : NULL;
        if (places.first) {
            clause->operands = &operands[places.first - 1];
            qsort(&operands[places.first - 1], clause->count, sizeof *operands, scalar_compare);
        }
    }
    return true;
}

bool filter_from_json(struct filter *filter, const cJSON *object, struct error *error)
{
    struct parser parser = {.filter = filter, .error = error};
    filter->count = 0;
    filter->source = object;
    array_clear(&filter->operands);
    text_clear(&filter->spellings);
    struct clause *root = add_clause(&parser, NULL, (struct clause){CLAUSE_ALL});
    if (root && add_object(&parser, root, object) && link_operands(&parser))
        return true;
    error_prefix(error, "filter");
    return false;
}

void filter_release(struct filter *filter)
{
    array_free(&filter->operands);
    text_free(&filter->spellings);
}
