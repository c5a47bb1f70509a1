/* A filter's JSON, read into clauses. */
#include "catalog/filter/filter.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/json/write.h"
#include "base/spelling.h"
#include "base/string_list.h"
#include "base/timestamp.h"

enum test { EQ, NE, IN, NIN, GT, GTE, LT, LTE, EXISTS, PREFIX, NEAR, OPERATORS };

static const char *const operators[] = {"$eq", "$ne",  "$in",     "$nin",    "$gt",   "$gte",
                                        "$lt", "$lte", "$exists", "$prefix", "$near", NULL};

/* Each test may stand in an $or of its own, with an ALL around it. */
enum { MAX_CLAUSES = 3 * MAX_TESTS + 1 };

/* Operands are gathered as JSON texts, which move as they grow. So until all are read, a clause
 * knows its own by their numbers. */
struct places {
    uint32_t first, low, high; /* one more than the number; 0 for none */
    bool low_is_time, high_is_time;
};

struct parser {
    uint32_t count, tests, operands;
    size_t field_bytes;
    struct text spellings;
    struct error *error;
    struct places places[MAX_CLAUSES];
    struct clause clauses[MAX_CLAUSES];
};

static struct places *places_of(struct parser *parser, const struct clause *clause)
{
    return &parser->places[clause - parser->clauses];
}

static struct clause *add_clause(struct parser *parser, struct clause *parent, struct clause clause)
{
    parser->tests += clause.field != NULL;
    if (parser->count == MAX_CLAUSES || parser->tests > MAX_TESTS) {
        error_set(parser->error, ERROR_INVALID_REQUEST, "it is over the limit of %d clauses",
                  MAX_TESTS);
        return NULL;
    }
    struct clause *added = &parser->clauses[parser->count++];
    *added = clause;
    *places_of(parser, added) = (struct places){0};
    parser->field_bytes += clause.field ? strlen(clause.field) + 1 : 0;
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
                    cJSON_IsNull(node)           ? "; $exists tests for absence"
                    : json_is_array(node)        ? "; $in takes a list"
                    : json_member(node, "$date") ? "; $date goes only with $gt, $gte, $lt and $lte"
                                                 : "");
    if (json_numeric(node) && text[length - 1] > '9')
        return FAIL(parser->error, ERROR_INVALID_REQUEST, "%.64s is compared with %.*s", field,
                    (int)length, text);
    if (++parser->operands > MAX_OPERANDS)
        return FAIL(parser->error, ERROR_INVALID_REQUEST, "it is over the limit of %d values",
                    MAX_OPERANDS);
    json_write_node(&parser->spellings, node);
    text_append(&parser->spellings, "", 1);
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

static bool check_date(const cJSON *object, struct error *error)
{
    const cJSON *node = object->child;
    const char *text;
    size_t length;
    if (object->child->next)
        return FAIL(error, ERROR_INVALID_REQUEST, "$date must be alone in its object");
    if (!json_scalar(node, &text, &length) || length > 64)
        return FAIL(error, ERROR_INVALID_REQUEST, "$date takes a time like \"2027-01-31\"");
    if (timestamp_parse(text, length, &(int64_t){0}, error))
        return true;
    error->code = ERROR_INVALID_REQUEST;
    error_prefix(error, "$date");
    return false;
}

/* The two ends of a range share a clause, since each alone could match half of the index. */
static bool add_bound(struct parser *parser, struct clause *parent, const char *field,
                      enum test test, const cJSON *node)
{
    if (cJSON_IsBool(node))
        return FAIL(parser->error, ERROR_INVALID_REQUEST,
                    "%s takes a number or a string, not a boolean", operators[test]);
    const cJSON *date = json_member(node, "$date");
    if (date && !check_date(node, parser->error))
        return false;
    bool low = test == GT || test == GTE;
    struct clause *clause = (struct clause *)parent->children;
    for (; clause; clause = (struct clause *)clause->next)
        if (clause->kind == CLAUSE_RANGE && strcmp(clause->field, field) == 0 &&
            !(low ? places_of(parser, clause)->low : places_of(parser, clause)->high))
            break;
    if (!clause)
        clause = add_clause(parser, parent, (struct clause){CLAUSE_RANGE, .field = field});
    if (!clause || !add_operand(parser, field, date ? date : node))
        return false;
    struct places *places = places_of(parser, clause);
    *(low ? &places->low : &places->high) = parser->operands;
    *(low ? &places->low_is_time : &places->high_is_time) = date != NULL;
    (low ? &clause->low : &clause->high)->strict = test == GT || test == LT;
    return true;
}

static bool add_operands(struct parser *parser, struct clause *parent, struct clause test,
                         const cJSON *const *nodes)
{
    struct clause *clause = add_clause(parser, parent, test);
    if (!clause)
        return false;
    places_of(parser, clause)->first = parser->operands + 1;
    for (uint32_t i = 0; i < test.count; i++)
        if (!add_operand(parser, test.field, nodes[i]))
            return false;
    return true;
}

static double number_or_nan(const cJSON *node)
{
    const struct json_numeric *numeric = json_numeric(node);
    double value = NAN;
    if (numeric && !numeric->is_array)
        number_scan(numeric->text, numeric->text + numeric->length, &value);
    return value;
}

static bool add_near(struct parser *parser, struct clause *parent, const char *field,
                     const cJSON *node)
{
    const cJSON *parts[] = {json_member(node, "lat"), json_member(node, "lon"),
                            json_member(node, "meters")};
    if (!parts[0] || !parts[1] || !parts[2] || cJSON_GetArraySize(node) != 3)
        return FAIL(
            parser->error, ERROR_INVALID_REQUEST,
            "$near takes lat, lon and meters, as in {\"lat\":52.5,\"lon\":13.4,\"meters\":5000}");
    if (!point_is_valid((struct point){number_or_nan(parts[0]), number_or_nan(parts[1])}) ||
        !(number_or_nan(parts[2]) >= 0))
        return FAIL(
            parser->error, ERROR_INVALID_REQUEST,
            "$near takes numbers: lat from -90 to 90, lon from -360 to 360, and meters from 0");
    return add_operands(parser, parent, (struct clause){CLAUSE_NEAR, .field = field, .count = 3},
                        parts);
}

static bool refuse_operator(const char *field, const char *name, struct error *error)
{
    struct spelling spelling = {.given = name};
    for (enum test test = 0; test < OPERATORS; test++)
        spelling_consider(&spelling, operators[test]);
    error_set(error, ERROR_UNKNOWN_FIELD, "unknown operator \"%.64s\" on %.64s; ", name, field);
    char *rest = error->message + strlen(error->message);
    size_t room = sizeof error->message - (size_t)(rest - error->message);
    if (strcmp(name, "$date") == 0)
        snprintf(rest, room, "it goes inside $gt, $gte, $lt or $lte");
    else if (*name == '$' ? spelling.distance <= 1 : strcmp(spelling.nearest + 1, name) == 0)
        snprintf(rest, room, "did you mean %s?", spelling.nearest);
    else if (*name != '$')
        snprintf(rest, room, "a nested field is written \"%.64s.%.64s\"", field, name);
    else
        snprintf(rest, room,
                 "there are $eq, $ne, $in, $nin, $gt, $gte, $lt, $lte, $exists, $prefix and $near");
    return false;
}

static bool add_test(struct parser *parser, struct clause *parent, const char *field,
                     const cJSON *node)
{
    enum test test = names_find(operators, node->string);
    if (test == OPERATORS)
        return refuse_operator(field, node->string, parser->error);
    if (test == NEAR)
        return add_near(parser, parent, field, node);
    if (test == PREFIX && !cJSON_IsString(node))
        return FAIL(parser->error, ERROR_INVALID_REQUEST, "$prefix takes a string, not %s",
                    json_kind(node));
    if (test == PREFIX)
        return add_operands(parser, parent,
                            (struct clause){CLAUSE_PREFIX, .field = field, .count = 1}, &node);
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

static struct bound link_bound(struct bound bound, struct scalar *operands, uint32_t place,
                               bool is_time)
{
    if (place && is_time)
        scalar_as_time(&operands[place - 1], &operands[place - 1]);
    return (struct bound){place ? &operands[place - 1] : NULL, bound.strict};
}

static const struct clause *moved(const struct parser *parser, const struct filter *filter,
                                  const struct clause *clause)
{
    return clause ? &filter->clauses[clause - parser->clauses] : NULL;
}

/* The operands follow the clauses, and then come all the texts. The spellings end with the source.
 */
static struct filter *assemble(const struct parser *parser)
{
    size_t head = sizeof(struct filter) + parser->count * sizeof(struct clause);
    head += -head % _Alignof(struct scalar);
    size_t size = head + parser->operands * sizeof(struct scalar) + parser->spellings.length +
                  parser->field_bytes;
    struct filter *filter = parser->spellings.failed || !account_charge(size) ? NULL : malloc(size);
    if (!filter)
        return NULL;
    struct scalar *operands = (void *)((char *)filter + head);
    char *spelling = (char *)(operands + parser->operands);
    char *field = mempcpy(spelling, parser->spellings.bytes, parser->spellings.length);
    for (uint32_t i = 0; i < parser->operands; i++, spelling += strlen(spelling) + 1)
        scalar_read(spelling, &operands[i]);
    *filter = (struct filter){size, spelling, parser->count};
    for (uint32_t i = 0; i < parser->count; i++) {
        struct clause *clause = &filter->clauses[i];
        struct places places = parser->places[i];
        *clause = parser->clauses[i];
        clause->children = moved(parser, filter, clause->children);
        clause->next = moved(parser, filter, clause->next);
        clause->low = link_bound(clause->low, operands, places.low, places.low_is_time);
        clause->high = link_bound(clause->high, operands, places.high, places.high_is_time);
        clause->operands = places.first ? &operands[places.first - 1] : NULL;
        if (clause->kind == CLAUSE_IN)
            qsort(&operands[places.first - 1], clause->count, sizeof *operands, scalar_compare);
        if (clause->field) {
            clause->field = field;
            field = stpcpy(field, parser->clauses[i].field) + 1;
        }
    }
    return filter;
}

struct filter *filter_compile(const cJSON *object, struct error *error)
{
    struct parser parser; /* of which only the used places are ever set */
    memset(&parser, 0, offsetof(struct parser, places));
    parser.error = error;
    struct filter *filter = NULL;
    if (add_object(&parser, add_clause(&parser, NULL, (struct clause){CLAUSE_ALL}), object)) {
        json_write_node(&parser.spellings, object);
        text_append(&parser.spellings, "", 1);
        if (!(filter = assemble(&parser)))
            (void)FAIL_MEMORY(error);
    }
    text_free(&parser.spellings);
    return filter;
}

struct filter *filter_parse(const char *source, struct error *error)
{
    struct json json = {0};
    struct filter *filter =
        json_parse(&json, source, strlen(source), error) ? filter_compile(json.root, error) : NULL;
    json_free(&json);
    return filter;
}
