#include "http/api/fields.h"

#include <inttypes.h>

#include "base/bounds.h"
#include "base/spelling.h"

static bool refuse_unknown(const char *name, const char *const *names, size_t count,
                           struct error *error)
{
    /* What other engines call them. */
    static const char *const synonyms[][2] = {{"top_k", "k"},
                                              {"topK", "k"},
                                              {"limit", "k"},
                                              {"n_results", "k"},
                                              {"size", "k"},
                                              {"k", "limit"},
                                              {"embedding", "vector"},
                                              {"query_vector", "vector"},
                                              {"where", "filter"},
                                              {"with_payload", "include_metadata"},
                                              {"score_threshold", "min_score"}};
    for (size_t i = 0; i < COUNT_OF(synonyms); i++)
        for (size_t field = 0; field < count && strcmp(name, synonyms[i][0]) == 0; field++)
            if (strcmp(names[field], synonyms[i][1]) == 0)
                return FAIL(error, ERROR_UNKNOWN_FIELD,
                            "unknown field \"%s\"; did you mean \"%s\"?", name, names[field]);
    struct spelling spelling = {.given = name};
    for (size_t i = 0; i < count; i++)
        spelling_consider(&spelling, names[i]);
    if (spelling.distance > 2 && count > 1)
        return FAIL(error, ERROR_UNKNOWN_FIELD, "unknown field \"%.64s\"", name);
    return FAIL(error, ERROR_UNKNOWN_FIELD, "unknown field \"%.64s\"; did you mean \"%s\"?", name,
                spelling.nearest);
}

bool take_fields(const cJSON *object, const char *const *names, size_t count, const cJSON **found,
                 struct error *error)
{
    if (!cJSON_IsObject(object))
        return FAIL(error, ERROR_INVALID_REQUEST, "expected a JSON object, not %s",
                    json_kind(object));
    for (const cJSON *node = object->child; node; node = node->next) {
        size_t field = 0;
        while (field < count && strcmp(node->string, names[field]) != 0)
            field++;
        if (field == count)
            return refuse_unknown(node->string, names, count, error);
        if (found[field])
            return FAIL(error, ERROR_INVALID_REQUEST, "%s is given twice", names[field]);
        if (!cJSON_IsNull(node))
            found[field] = node;
    }
    return true;
}

bool take_integer(const cJSON *node, int64_t min, int64_t max, int64_t *value, struct error *error)
{
    return !node || (json_integer(node, value) && *value >= min && *value <= max) ||
           FAIL(error, ERROR_INVALID_REQUEST,
                "%s must be a whole number from %" PRId64 " to %" PRId64, node->string, min, max);
}

bool take_count(const cJSON *node, uint32_t max, uint32_t *count, struct error *error)
{
    int64_t value = *count;
    bool ok = take_integer(node, 1, max, &value, error);
    *count = (uint32_t)value;
    return ok;
}

bool take_switch(const cJSON *node, bool *value, struct error *error)
{
    *value = cJSON_IsTrue(node);
    return !node || cJSON_IsBool(node) ||
           FAIL(error, ERROR_INVALID_REQUEST, "%s must be true or false, not %s", node->string,
                json_kind(node));
}

bool require_field(const cJSON *node, const char *name, struct error *error)
{
    return node || FAIL(error, ERROR_INVALID_REQUEST, "%s is missing", name);
}

bool take_string(const cJSON *node, const char *name, const char **value, struct error *error)
{
    *value = cJSON_GetStringValue(node);
    return require_field(node, name, error) &&
           (*value || FAIL(error, ERROR_INVALID_REQUEST, "%s must be a string, not %s", name,
                           json_kind(node)));
}
