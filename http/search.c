/* POST /v1/search and /v1/search/batch. */
#include "base/clock.h"
#include "base/json_write.h"
#include "http/query.h"
#include "http/routes.h"

/* A longer body takes a millisecond or more to parse. */
enum { QUICK_BODY_BYTES = 128 << 10 };

static bool defer_if(struct call *call, bool slow)
{
    call->deferred = slow && call->must_be_quick;
    return call->deferred;
}

static bool write_results(struct session *session, struct results results, bool include_metadata,
                          struct text *out, struct error *error)
{
    text_add(out, "{\"results\":[");
    for (uint32_t i = 0; i < results.count; i++) {
        const struct item *item = results.list[i].item;
        text_add(out, i ? ",{\"id\":" : "{\"id\":");
        json_write_bytes(out, item->id, item->id_length);
        text_add(out, ",\"score\":");
        json_write_float(out, results.list[i].score);
        if (include_metadata) {
            text_add(out, ",\"metadata\":");
            metadata_write_json(out, item_metadata(item));
            reader_yield(session->reader);
        }
        text_add(out, "}");
        if (out->length > MAX_REPLY_BYTES)
            return FAIL(error, ERROR_TOO_LARGE, "the answer is over the limit of %d MiB",
                        MAX_REPLY_BYTES >> 20);
    }
    text_add(out, "],\"snapshot\":");
    json_write_unsigned(out, reader_status(session->reader).snapshot);
    text_add(out, "}");
    return true;
}

static bool run_query(struct session *session, struct request *request, struct call *call,
                      struct error *error)
{
    if (session->api->stopping)
        return FAIL(error, ERROR_UNAVAILABLE, "the server is stopping");
    int64_t start = clock_steady();
    struct query *query = &request->query;
    if (!query->vector) {
        query->left_out = find_item(session, &request->id, error);
        if (!query->left_out)
            return false;
        query->vector = reader_vector(session->reader, query->left_out);
    }
    struct results results;
    query->hurried = call->must_be_quick;
    if (!reader_search(session->reader, query, &results, error))
        return false;
    if (defer_if(call, results.gave_up))
        return true;
    histogram_add(&session->api->query_time, clock_steady() - start);
    return write_results(session, results, request->include_metadata, &call->reply, error);
}

static bool parse_body(struct session *session, const struct call *call, struct error *error)
{
    return json_parse(&session->json, call->body.length ? call->body.bytes : "", call->body.length,
                      error);
}

bool answer_search(struct session *session, struct call *call, struct error *error)
{
    if (defer_if(call, call->body.length > QUICK_BODY_BYTES))
        return true;
    struct request request;
    if (!parse_body(session, call, error) ||
        !request_from_json(&request, session, session->json.root, error))
        return false;
    if (!enter_if_ready(session, error))
        return false;
    bool ok = run_query(session, &request, call, error);
    reader_leave(session->reader);
    return ok;
}

/* A mistake in the last query is reported before any time goes into the first. */
static bool check_batch(struct session *session, const cJSON *queries, struct error *error)
{
    if (!cJSON_IsArray(queries))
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
    return true;
}

static bool run_batch(struct session *session, const cJSON *queries, struct call *call,
                      struct error *error)
{
    struct text *out = &call->reply;
    text_add(out, "{\"responses\":[");
    for (const cJSON *node = queries->child; node; node = node->next) {
        struct request request;
        if (!request_from_json(&request, session, node, error) ||
            !run_query(session, &request, call, error)) {
            if (error->code != ERROR_NOT_FOUND)
                return false;
            write_error(out, error); /* ids expire all the time; that is no fault of the others */
        }
        text_add(out, node->next ? "," : "");
    }
    text_add(out, "],\"snapshot\":");
    json_write_unsigned(out, reader_status(session->reader).snapshot);
    text_add(out, "}");
    return true;
}

bool answer_batch(struct session *session, struct call *call, struct error *error)
{
    static const char *const names[] = {"queries"};
    const cJSON *queries = NULL;
    if (defer_if(call, true))
        return true;
    if (!parse_body(session, call, error) ||
        !take_fields(session->json.root, names, 1, &queries, error) ||
        !check_batch(session, queries, error) || !enter_if_ready(session, error))
        return false;
    bool ok = run_batch(session, queries, call, error);
    reader_leave(session->reader);
    return ok;
}
