#include "http/query.h"

#include "base/number.h"
#include "base/spelling.h"

enum field { VECTOR, ID, K, EF, EXACT, INCLUDE_METADATA, FIELDS };

static const char *const field_names[FIELDS] = {"vector", "id",    "k",
                                                "ef",     "exact", "include_metadata"};

static bool refuse_unknown(const char *name, const char *const *names, size_t count,
                           struct error *error)
{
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

static bool take_count(const cJSON *node, uint32_t most, uint32_t *count, struct error *error)
{
    if (!node)
        return true;
    const struct json_numeric *number = json_numeric(node);
    int64_t value;
    if (!number || !number_integer(number->text, number->length, &value) || value < 1 ||
        value > most)
        return FAIL(error, ERROR_INVALID_REQUEST, "%s must be a whole number from 1 to %u",
                    node->string, most);
    *count = (uint32_t)value;
    return true;
}

static bool take_switch(const cJSON *node, bool *value, struct error *error)
{
    *value = cJSON_IsTrue(node);
    return !node || cJSON_IsBool(node) ||
           FAIL(error, ERROR_INVALID_REQUEST, "%s must be true or false, not %s", node->string,
                json_kind(node));
}

bool request_from_json(struct request *request, struct session *session, const cJSON *node,
                       struct error *error)
{
    const cJSON *fields[FIELDS] = {0};
    struct query *query = &request->query;
    *query = (struct query){.k = 10};
    if (!(take_fields(node, field_names, FIELDS, fields, error) &&
          take_count(fields[K], MAX_K, &query->k, error) &&
          take_count(fields[EF], MAX_EF, &query->ef, error) &&
          take_switch(fields[EXACT], &query->exact, error) &&
          take_switch(fields[INCLUDE_METADATA], &request->include_metadata, error)))
        return false;
    if (!fields[VECTOR] == !fields[ID])
        return FAIL(error, ERROR_INVALID_REQUEST, "a query needs a vector or an id%s",
                    fields[ID] ? ", not both" : "");
    if (fields[ID])
        return id_from_json(&request->id, fields[ID], error);
    query->vector = session->vector;
    return vector_from_json(session->vector, catalog_shape(session->api->catalog), &session->json,
                            fields[VECTOR], error);
}
