/* POST /v1/search and /v1/search/batch. */
#include <string.h>

#include "base/base64.h"
#include "base/clock.h"
#include "base/json/number.h"
#include "base/json/write.h"
#include "catalog/filter/path.h"
#include "http/api/after.h"
#include "http/api/handlers.h"
#include "http/api/remarks.h"

enum { UNITS_PER_ID = 300, UNITS_PER_RESULT = 200, UNITS_PER_QUERY = 20000 };

/* Scores are written as float32, at which two may seem equal that one index would tell apart. */
static void write_for_router(struct session *session, const struct query *query,
                             struct result result, struct text *out)
{
    text_add(out, ",\"order\":");
    json_write_unsigned(out, number_sortable(result.score) >> 1);
    if (!query->group_field)
        return;
    const scalar_list *groups = &session->groups;
    path_scalars(item_metadata(result.item), query->group_field, &session->groups);
    for (size_t i = 0; i < groups->count; i++) {
        text_add(out, i ? "," : groups->count > 1 ? ",\"group\":[" : ",\"group\":");
        text_append(out, groups->items[i].text, groups->items[i].length);
    }
    text_add(out, groups->count > 1 ? "]" : "");
    out->failed |= groups->failed;
}

static void write_result(struct session *session, const struct request *request,
                         struct result result, struct text *out)
{
    text_add(out, "{\"id\":");
    json_write_bytes(out, result.item->id, result.item->id_length);
    text_add(out, ",\"score\":");
    json_write_float(out, result.score);
    if (request->query.boost_field) {
        text_add(out, ",\"similarity\":");
        json_write_float(out, result.similarity);
    }
    if (request->include_metadata) {
        text_add(out, ",\"metadata\":");
        metadata_write_json(out, item_metadata(result.item));
    }
    if (session->routed)
        write_for_router(session, &request->query, result, out);
    text_add(out, "}");
}

static bool explain(struct session *session, const struct request *request,
                    const struct results *results, struct text *out, struct error *error)
{
    struct id id = id_of_node(request->explain);
    struct explanation explanation;
    if (!reader_explain(session->reader, &request->query, results, &id, &explanation, error))
        return false;
    write_explanation(out, request, &explanation);
    if (session->routed && explanation.result.item)
        write_for_router(session, &request->query, explanation.result, out);
    text_add(out,
             session->routed && explanation.is_no_candidate ? ",\"is_no_candidate\":true}" : "}");
    return true;
}

static bool write_results(struct session *session, const struct request *request,
                          const struct results *results, struct call *call, struct error *error)
{
    struct text *out = &call->reply;
    text_add(out, "{\"results\":[");
    for (uint32_t i = request->offset; i < results->count; i++) {
        size_t before = out->length;
        text_add(out, i > request->offset ? "," : "");
        write_result(session, request, results->list[i], out);
        if (!check_reply_size(call, error))
            return false;
        if (!budget_charge(reader_budget(session->reader), UNITS_PER_RESULT + out->length - before))
            return true;
    }
    text_add(out,
             request->query.relaxed_groups && results->may_have_more ? "],\"more\":true" : "]");
    write_field_warnings(session, &request->query, out);
    return !request->explain || explain(session, request, results, out, error);
}

/* An id that is not there has nothing to exclude. */
static void exclude(struct session *session, const cJSON *ids)
{
    struct json_elements elements = ids ? json_elements(ids) : (struct json_elements){0};
    for (const cJSON *node; (node = json_next(&elements)) &&
                            budget_charge(reader_budget(session->reader), UNITS_PER_ID);) {
        struct id id = id_of_node(node);
        const struct item *item = reader_find(session->reader, &id);
        if (item)
            array_push(&session->excluded, item);
    }
}

/* Of the items that are excluded so far, each counted once. */
static struct vector_sum add_up_vectors(struct session *session)
{
    struct vector_sum sum = {0, memset(session->sum, 0, session->shape.dim * sizeof *session->sum)};
    const struct item **items = session->excluded.items;
    for (size_t i = 0; i < session->excluded.count; i++) {
        size_t first = 0;
        while (items[first] != items[i])
            first++;
        if (first == i)
            vector_sum_add(&sum, reader_vector(session->reader, items[i]), session->shape);
    }
    return sum;
}

static void write_base64(struct text *out, const char *name, const void *bytes, size_t size)
{
    text_printf(out, "\"%s\":\"", name);
    base64_encode(out, bytes, size);
    text_add(out, "\",\"results\":[]");
}

/* Gives the query its vector, or for a lookup writes that instead. */
static bool resolve_subject(struct session *session, struct request *request, struct text *out,
                            struct error *error)
{
    struct query *query = &request->query;
    array_clear(&session->excluded);
    if (request->id) {
        struct id id = id_of_node(request->id);
        if (!(query->query_item = find_item(session, &id, error)))
            return false;
        query->vector = reader_vector(session->reader, query->query_item);
    }
    if (request->ids) {
        exclude(session, request->ids);
        struct vector_sum sum = add_up_vectors(session);
        if (session->excluded.failed)
            return FAIL_MEMORY(error);
        if (request->lookup) {
            text_printf(out, "{\"found\":%u,", sum.count);
            write_base64(out, "sum", sum.values,
                         sum.count ? session->shape.dim * sizeof *sum.values : 0);
            return true;
        }
        query->vector = session->mean;
        return vector_sum_mean(&sum, session->shape, session->mean, error);
    }
    if (request->lookup) {
        text_add(out, "{");
        write_base64(out, "vector", query->vector, session->shape.dim * sizeof(float));
    }
    return true;
}

/* Leaves the answer's object open. If the reader has given up, so has this. */
static bool run_query(struct session *session, struct request *request, struct call *call,
                      bool *gave_up, struct error *error)
{
    int64_t start = clock_steady();
    struct query *query = &request->query;
    struct results results;
    if (!api_is_open(session->api, error) ||
        !resolve_subject(session, request, &call->reply, error))
        return false;
    if (request->lookup)
        return true;
    exclude(session, request->exclude);
    exclude(session, request->liked);
    if (session->excluded.failed)
        return FAIL_MEMORY(error);
    query->excluded = session->excluded.items;
    query->excluded_count = (uint32_t)session->excluded.count;
    query->on_event_loop = call->on_event_loop;
    query->client = call->client;
    if (!reader_search(session->reader, query, &results, error))
        return false;
    *gave_up = results.gave_up;
    if (*gave_up)
        return true;
    histogram_add(&session->api->query_time, clock_steady() - start);
    return write_results(session, request, &results, call, error);
}

static bool run_queries(struct session *session, struct call *call, struct error *error)
{
    bool is_batch = call->route == ROUTE_BATCH;
    struct budget *budget = reader_budget(session->reader);
    uint64_t snapshot = reader_status(session->reader).snapshot;
    struct text *out = &call->reply;
    text_add(out, is_batch ? "{\"responses\":[" : "");
    for (size_t i = 0; i < call->requests->list.count; i++) {
        bool gave_up = i > 0 && !budget_charge(budget, UNITS_PER_QUERY);
        text_add(out, i ? "," : "");
        bool ok =
            gave_up || run_query(session, &call->requests->list.items[i], call, &gave_up, error);
        if (gave_up || budget->exhausted)
            return give_up(call, error);
        /* Ids expire all the time, and that is no fault of the other queries. */
        if (ok)
            write_snapshot(out, snapshot);
        else if (is_batch &&
                 (error->code == ERROR_NOT_FOUND || error->code == ERROR_INVALID_VECTOR))
            write_error(out, error);
        else
            return false;
    }
    if (is_batch) {
        text_add(out, "]");
        write_snapshot(out, snapshot);
    }
    return true;
}

bool answer_search(struct session *session, struct call *call, struct error *error)
{
    return answer_after_waiting(session, call, run_queries, error);
}

bool answer_batch(struct session *session, struct call *call, struct error *error)
{
    call->is_long = true;
    return offload_if(call, true) || answer_after_waiting(session, call, run_queries, error);
}
