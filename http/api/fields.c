#include "http/api/fields.h"

#include <inttypes.h>
#include <math.h>

#include "base/bounds.h"
#include "base/spelling.h"

enum { MAX_EDITS_TO_SUGGEST = 2 };

/* What other engines call our fields. */
static const struct {
    const char *theirs, *ours;
} synonyms[] = {
    {"top_k", "k"},
    {"topK", "k"},
    {"limit", "k"},
    {"n_results", "k"},
    {"size", "k"},
    {"k", "limit"},
    {"embedding", "vector"},
    {"query_vector", "vector"},
    {"where", "filter"},
    {"with_payload", "include_metadata"},
    {"with_vector", "include_vector"},
    {"_source", "fields"},
    {"score_threshold", "min_score"},
};

/* Returns `count` if the name is not among them. */
static size_t find_field(const char *name, const char *const *names, size_t count)
{
    size_t field = 0;
    while (field < count && strcmp(name, names[field]) != 0)
        field++;
    return field;
}

/* Returns the field that an unknown name probably stands for, or NULL. */
static const char *suggest_field(const char *name, const char *const *names, size_t count)
{
    for (size_t i = 0; i < COUNT_OF(synonyms); i++)
        if (strcmp(name, synonyms[i].theirs) == 0 &&
            find_field(synonyms[i].ours, names, count) < count)
            return synonyms[i].ours;
    struct spelling spelling = {.given = name};
    for (size_t i = 0; i < count; i++)
        spelling_consider(&spelling, names[i]);
    if (spelling.distance <= MAX_EDITS_TO_SUGGEST || count == 1)
        return spelling.nearest;
    return NULL;
}

static bool refuse_unknown(const char *name, const char *suggestion, struct error *error)
{
    if (!suggestion)
        return FAIL(error, ERROR_UNKNOWN_FIELD, "unknown field \"%.64s\"", name);
    return FAIL(error, ERROR_UNKNOWN_FIELD, "unknown field \"%.64s\"; did you mean \"%s\"?", name,
                suggestion);
}

bool take_fields(const cJSON *object, const char *const *names, size_t count, const cJSON **found,
                 struct error *error)
{
    if (!cJSON_IsObject(object))
        return FAIL(error, ERROR_INVALID_REQUEST, "expected a JSON object, not %s",
                    json_kind(object));
    for (const cJSON *node = object->child; node; node = node->next) {
        size_t field = find_field(node->string, names, count);
        if (field == count)
            return refuse_unknown(node->string, suggest_field(node->string, names, count), error);
        if (cJSON_IsNull(node))
            continue;
        if (found[field])
            return FAIL(error, ERROR_INVALID_REQUEST, "%s is given twice", names[field]);
        found[field] = node;
    }
    return true;
}

bool take_integer(const cJSON *node, int64_t min, int64_t max, int64_t *value, struct error *error)
{
    if (!node)
        return true;
    if (!json_integer(node, value) || *value < min || *value > max)
        return FAIL(error, ERROR_INVALID_REQUEST,
                    "%s must be a whole number from %" PRId64 " to %" PRId64, node->string, min,
                    max);
    return true;
}

bool take_count(const cJSON *node, uint32_t max, uint32_t *count, struct error *error)
{
    int64_t value = *count;
    bool ok = take_integer(node, 1, max, &value, error);
    *count = (uint32_t)value;
    return ok;
}

bool take_real(const cJSON *node, double *value)
{
    const struct json_numeric *number = json_numeric(node);
    return number && !number->is_array &&
           number_scan(number->text, number->text + number->length, value) && isfinite(*value);
}

bool take_switch(const cJSON *node, bool *value, struct error *error)
{
    *value = cJSON_IsTrue(node);
    if (node && !cJSON_IsBool(node))
        return FAIL(error, ERROR_INVALID_REQUEST, "%s must be true or false, not %s", node->string,
                    json_kind(node));
    return true;
}

bool require_field(const cJSON *node, const char *name, struct error *error)
{
    if (!node)
        return FAIL(error, ERROR_INVALID_REQUEST, "%s is missing", name);
    return true;
}

bool take_string(const cJSON *node, const char *name, const char **value, struct error *error)
{
    *value = cJSON_GetStringValue(node);
    if (node && !*value)
        return FAIL(error, ERROR_INVALID_REQUEST, "%s must be a string, not %s", name,
                    json_kind(node));
    return require_field(node, name, error);
}
