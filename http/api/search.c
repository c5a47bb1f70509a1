/* POST /v1/search and /v1/search/batch. */
#include "base/base64.h"
#include "base/clock.h"
#include "base/json/number.h"
#include "base/json/write.h"
#include "http/api/after.h"
#include "http/api/handlers.h"
#include "http/api/query.h"

/* Scores are written as float32, at which two may seem equal that one index would tell apart. */
static void write_for_router(struct text *out, const struct request *request, struct result result)
{
    text_add(out, ",\"order\":");
    json_write_unsigned(out, number_sortable(result.score) >> 1);
    const char *field = request->query.group_field;
    const char *group = field ? metadata_find(item_metadata(result.item), field) : NULL;
    if (group) {
        text_add(out, ",\"group\":");
        text_add(out, group);
    }
}

static void write_result(struct call *call, const struct request *request, struct result result)
{
    struct text *out = &call->reply;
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
    if (call->routed_as)
        write_for_router(out, request, result);
    text_add(out, "}");
}

static void write_snapshot(struct session *session, struct text *out)
{
    text_add(out, "],\"snapshot\":");
    json_write_unsigned(out, reader_status(session->reader).snapshot);
    text_add(out, "}");
}

static bool write_results(struct session *session, const struct request *request,
                          struct results results, struct call *call, struct error *error)
{
    struct text *out = &call->reply;
    text_add(out, "{");
    if (call->routed_as && request->query.query_item) {
        text_add(out, "\"vector\":\"");
        base64_encode(out, request->query.vector, session->shape.dim * sizeof(float));
        text_add(out, "\",");
    }
    text_add(out, "\"results\":[");
    for (uint32_t i = 0; i < results.count; i++) {
        text_add(out, i ? "," : "");
        write_result(call, request, results.list[i]);
        reader_yield(session->reader);
        if (!check_reply_size(out->length, error))
            return false;
    }
    write_snapshot(session, out);
    return true;
}

/* An id that is not there has nothing to exclude. */
static bool find_excluded(struct session *session, struct request *request, struct error *error)
{

    struct json_elements elements = json_elements(request->exclude);
    struct id id;
    array_clear(&session->excluded);
    for (const cJSON *node; (node = json_next(&elements)) && id_from_json(&id, node, error);) {
        const struct item *item = reader_find(session->reader, &id);
        if (item)
            array_push(&session->excluded, item);
        reader_yield(session->reader);
    }
    request->query.excluded = session->excluded.items;
    request->query.excluded_count = (uint32_t)session->excluded.count;
    return !session->excluded.failed || FAIL_MEMORY(error);
}

static bool run_query(struct session *session, struct request *request, struct call *call,
                      struct error *error)
{
    int64_t start = clock_steady();
    struct query *query = &request->query;
    if (!api_is_open(session->api, error) ||
        (request->exclude && !find_excluded(session, request, error)))
        return false;
    if (!query->vector) {
        query->query_item = find_item(session, &request->id, error);
        if (!query->query_item)
            return false;
        query->vector = reader_vector(session->reader, query->query_item);
    }
    if (request->lookup)
        return write_results(session, request, (struct results){0}, call, error);
    struct results results;
    query->on_event_loop = call->on_event_loop;
    query->client = call->client;
    if (!reader_search(session->reader, query, &results, error))
        return false;
    if (offload_if(call, results.gave_up))
        return true;
    histogram_add(&session->api->query_time, clock_steady() - start);
    return write_results(session, request, results, call, error);
}

bool answer_search(struct session *session, struct call *call, struct error *error)
{
    if (offload_if(call, call->body.length > EVENT_LOOP_BODY_BYTES))
        return true;
    struct request request;
    if (!parse_body(session, call, error) ||
        !request_from_json(&request, session, session->json.root, error) ||
        !enter_if_ready(session, error))
        return false;
    bool ok = after_require(session, call, request.after, request.timeout, error) &&
              (call->park || run_query(session, &request, call, error));
    reader_leave(session->reader);
    return ok;
}

static bool await_batch(struct session *session, const cJSON *first, struct call *call,
                        struct error *error)
{
    struct request request;
    for (const cJSON *node = first; node && !call->park; node = node->next)
        if (json_member(node, "after") &&
            !(request_from_json(&request, session, node, error) &&
              after_require(session, call, request.after, request.timeout, error)))
            return false;
    return true;
}

static bool run_batch(struct session *session, const cJSON *first, struct call *call,
                      struct error *error)
{
    struct text *out = &call->reply;
    text_add(out, "{\"responses\":[");
    for (const cJSON *node = first; node; node = node->next) {
        struct request request;
        if (!request_from_json(&request, session, node, error) ||
            !run_query(session, &request, call, error)) {
            if (error->code != ERROR_NOT_FOUND)
                return false;
            write_error(out, error); /* ids expire all the time; that is no fault of the others */
        }
        text_add(out, node->next ? "," : "");
    }
    write_snapshot(session, out);
    return true;
}

bool answer_batch(struct session *session, struct call *call, struct error *error)
{
    const cJSON *first;
    if (offload_if(call, true))
        return true;
    if (!parse_body(session, call, error) || !batch_from_json(&first, session, error) ||
        !enter_if_ready(session, error))
        return false;
    bool ok = await_batch(session, first, call, error) &&
              (call->park || run_batch(session, first, call, error));
    reader_leave(session->reader);
    return ok;
}
