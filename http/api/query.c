#include "http/api/query.h"

#include <math.h>

#include "base/clock.h"
#include "base/json/number.h"
#include "base/json/write.h"
#include "http/api/after.h"
#include "http/api/fields.h"

enum field {
    VECTOR,
    ID,
    K,
    EF,
    EXACT,
    INCLUDE_METADATA,
    FILTER,
    EXCLUDE,
    MIN_SCORE,
    GROUP_BY,
    BOOST,
    CANDIDATES,
    AFTER,
    TIMEOUT_MS,
    ALLOW_PARTIAL,
    PUBLIC_FIELDS,
    LOOKUP = PUBLIC_FIELDS,
    FULL_GROUPS,
    FIELDS,
};

static const char *const field_names[FIELDS] = {"vector",   "id",         "k",
                                                "ef",       "exact",      "include_metadata",
                                                "filter",   "exclude",    "min_score",
                                                "group_by", "boost",      "candidates",
                                                "after",    "timeout_ms", "allow_partial",
                                                "lookup",   "full_groups"};

enum { DEFAULT_TIMEOUT_MS = 1000, CANDIDATES_PER_RESULT = 10 };

static bool within(bool ok, const char *field, struct error *error)
{
    if (!ok)
        error_prefix(error, "%s", field);
    return ok;
}

static bool check_exclude(const cJSON *node, struct error *error)
{
    if (!node)
        return true;
    if (!json_is_array(node))
        return FAIL(error, ERROR_INVALID_REQUEST, "exclude must be an array of ids, not %s",
                    json_kind(node));
    struct json_elements elements = json_elements(node);
    struct id id;
    int place = 0;
    for (const cJSON *element; (element = json_next(&elements)); place++) {
        if (place == MAX_EXCLUDED)
            return FAIL(error, ERROR_INVALID_REQUEST, "exclude is over the limit of %d ids",
                        MAX_EXCLUDED);
        if (!id_from_json(&id, element, error)) {
            error_prefix(error, "exclude[%d]", place);
            return false;
        }
    }
    return true;
}

static bool take_min_score(const cJSON *node, struct query *query, struct error *error)
{
    const struct json_numeric *number = json_numeric(node);
    query->has_min_score = node != NULL;
    return !node ||
           (number && number_scan(number->text, number->text + number->length, &query->min_score) &&
            isfinite(query->min_score)) ||
           FAIL(error, ERROR_INVALID_REQUEST, "min_score must be a finite number");
}

static bool take_group(const cJSON *node, struct query *query, struct error *error)
{
    static const char *const names[] = {"field", "limit"};
    const cJSON *found[COUNT_OF(names)] = {0};
    query->group_limit = 1;
    return !node || (take_fields(node, names, COUNT_OF(names), found, error) &&
                     take_string(found[0], names[0], &query->group_field, error) &&
                     take_count(found[1], MAX_K, &query->group_limit, error));
}

static bool take_full_groups(const cJSON *node, struct text *list, struct query *query,
                             struct error *error)
{
    if (!node)
        return true;
    text_clear(list);
    json_write_node(list, node);
    text_append(list, "", 1);
    query->full_groups = list->bytes;
    return !list->failed || FAIL_MEMORY(error);
}

/* The number of candidates may stand beside the boost or inside it. */
static bool take_boost(const cJSON *node, const cJSON *beside, enum metric metric,
                       struct query *query, struct error *error)
{
    static const char *const names[] = {"field", "candidates"};
    const cJSON *found[COUNT_OF(names)] = {NULL, beside};
    if (!node)
        return !beside ||
               FAIL(error, ERROR_INVALID_REQUEST, "it is missing, but there are candidates");
    if (metric == METRIC_L2)
        return FAIL(error, ERROR_INVALID_REQUEST,
                    "it needs the metric cosine or ip, since scores under l2 are negative");
    int64_t candidates = CANDIDATES_PER_RESULT * query->k;
    bool ok = take_fields(node, names, COUNT_OF(names), found, error) &&
              take_string(found[0], names[0], &query->boost_field, error) &&
              take_integer(found[1], query->k, MAX_CANDIDATES, &candidates, error);
    query->candidates = (uint32_t)candidates;
    return ok;
}

static bool take_subject(struct request *request, struct session *session,
                         const cJSON *const fields[FIELDS], struct error *error)
{
    if (!fields[VECTOR] == !fields[ID])
        return FAIL(error, ERROR_INVALID_REQUEST, "a query needs a vector or an id%s",
                    fields[ID] ? ", not both" : "");
    if (fields[ID])
        return id_from_json(&request->id, fields[ID], error);
    request->query.vector = session->vector;
    return vector_from_json(session->vector, session->shape, fields[VECTOR], error);
}

bool request_from_json(struct request *request, struct session *session, const cJSON *node,
                       struct error *error)
{
    const cJSON *fields[FIELDS] = {0};
    struct query *query = &request->query;
    int64_t timeout_ms = DEFAULT_TIMEOUT_MS;
    *query = (struct query){.k = 10};
    bool ok =
        take_fields(node, field_names, session->routed ? FIELDS : PUBLIC_FIELDS, fields, error) &&
        take_count(fields[K], MAX_K, &query->k, error) &&
        take_count(fields[EF], MAX_EF, &query->ef, error) &&
        take_switch(fields[EXACT], &query->exact, error) &&
        take_switch(fields[INCLUDE_METADATA], &request->include_metadata, error) &&
        take_switch(fields[ALLOW_PARTIAL], &request->allow_partial, error) &&
        (!fields[FILTER] || filter_from_json(&session->filter, fields[FILTER], error)) &&
        check_exclude(fields[EXCLUDE], error) && take_min_score(fields[MIN_SCORE], query, error) &&
        within(take_group(fields[GROUP_BY], query, error), "group_by", error) &&
        within(take_boost(fields[BOOST], fields[CANDIDATES], session->shape.metric, query, error),
               "boost", error) &&
        after_check(fields[AFTER], session->api->topics, error) &&
        take_integer(fields[TIMEOUT_MS], 0, MAX_TIMEOUT_MS, &timeout_ms, error) &&
        take_switch(fields[LOOKUP], &request->lookup, error) &&
        take_full_groups(fields[FULL_GROUPS], &session->full_groups, query, error) &&
        take_subject(request, session, fields, error);
    query->filter = fields[FILTER] ? &session->filter : NULL;
    request->exclude = fields[EXCLUDE];
    request->after = fields[AFTER];
    request->timeout = ok ? timeout_ms * MILLISECOND : 0;
    return ok;
}

bool parse_body(struct session *session, const struct call *call, struct error *error)
{
    return json_parse(&session->json, call->body.length ? call->body.bytes : "", call->body.length,
                      error);
}

/* A mistake in the last query is reported before any time goes into the first. */
bool batch_from_json(const cJSON **first, struct session *session, struct error *error)
{
    static const char *const names[] = {"queries"};
    const cJSON *queries = NULL;
    if (!take_fields(session->json.root, names, 1, &queries, error))
        return false;
    if (!queries || !cJSON_IsArray(queries))
        return FAIL(error, ERROR_INVALID_REQUEST, "queries must be an array of objects");
    if (cJSON_GetArraySize(queries) > MAX_BATCH)
        return FAIL(error, ERROR_INVALID_REQUEST, "the batch has %d queries; the limit is %d",
                    cJSON_GetArraySize(queries), MAX_BATCH);
    int place = 0;
    for (const cJSON *node = queries->child; node; node = node->next, place++) {
        struct request request;
        if (!request_from_json(&request, session, node, error)) {
            error_prefix(error, "queries[%d]", place);
            return false;
        }
    }
    *first = queries->child;
    return true;
}
