#include "http/api/api.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/json/write.h"
#include "base/log.h"
#include "base/memory.h"
#include "http/api/handlers.h"
#include "http/api/profile.h"
#include "http/api/shard_protocol.h"

static const char get[] = "GET, HEAD", post[] = "POST";

static const struct {
    const char *label, *path, *methods;
} routes[ROUTES] = {
    [ROUTE_SEARCH] = {"search", "/v1/search", post},
    [ROUTE_BATCH] = {"batch", "/v1/search/batch", post},
    [ROUTE_COUNT] = {"count", "/v1/count", post},
    [ROUTE_LIST] = {"list", "/v1/list", post},
    [ROUTE_ITEMS] = {"items", "/v1/items", post},
    [ROUTE_ITEM] = {"item", ITEM_PATH, get},
    [ROUTE_STATUS] = {"status", "/v1/status", get},
    [ROUTE_REJECTS] = {"rejects", "/v1/rejects", get},
    [ROUTE_HEALTH] = {"healthz", "/healthz", get},
    [ROUTE_READY] = {"readyz", "/readyz", get},
    [ROUTE_METRICS] = {"metrics", "/metrics", get},
    [ROUTE_CONSOLE] = {"console", "/", get},
    [ROUTE_PICTURES] = {"pictures", "/pictures", get},
    [ROUTE_STYLE] = {"style", "/console.css", get},
    [ROUTE_SCRIPT] = {"script", "/console.js", get},
    [ROUTE_MODULE] = {"module", MODULE_PATH, get},
    [ROUTE_OPENAPI] = {"openapi", "/openapi.json", get},
    [ROUTE_UNKNOWN] = {"unknown", NULL, NULL},
};

struct session *session_open(struct api *api, struct error *error)
{
    struct session *session = memory_zeroed(sizeof *session, error);
    if (session)
        session->api = api;
    return session;
}

void session_close(struct session *session)
{
    if (!session)
        return;
    json_free(&session->json);
    array_free(&session->excluded);
    array_free(&session->groups);
    text_free(&session->metadata);
    free(session);
}

const char *route_label(enum route route)
{
    return routes[route].label;
}

enum route route_of(const char *path)
{
    if (strncmp(path, ITEM_PATH, strlen(ITEM_PATH)) == 0)
        return ROUTE_ITEM;
    if (strncmp(path, MODULE_PATH, strlen(MODULE_PATH)) == 0)
        return ROUTE_MODULE;
    enum route route = 0;
    while (route < ROUTE_UNKNOWN && strcmp(path, routes[route].path) != 0)
        route++;
    return route;
}

static bool is_among(const char *method, const char *methods)
{
    if (methods == post)
        return strcmp(method, "POST") == 0;
    return strcmp(method, "GET") == 0 || strcmp(method, "HEAD") == 0;
}

bool check_route(struct call *call, enum route route, struct error *error)
{
    if (route == ROUTE_UNKNOWN)
        return FAIL(error, ERROR_NOT_FOUND,
                    "there is nothing at %.100s; try POST /v1/search or GET /v1/status",
                    call->path);
    const char *methods = routes[route].methods;
    if (!is_among(call->method, methods)) {
        call->allowed = methods;
        return FAIL(error, ERROR_METHOD_NOT_ALLOWED, "%.100s takes %s, not %.20s", call->path,
                    methods, call->method);
    }
    return true;
}

static unsigned status_for(enum error_code code)
{
    switch (code) {
    case ERROR_UNAUTHORIZED:
        return 401;
    case ERROR_NOT_FOUND:
    case ERROR_UNKNOWN_MODEL:
        return 404;
    case ERROR_METHOD_NOT_ALLOWED:
        return 405;
    case ERROR_TOO_LARGE:
        return 413;
    case ERROR_SYSTEM:
        return 500;
    case ERROR_NOT_READY:
    case ERROR_OVERLOADED:
    case ERROR_UNAVAILABLE:
    case ERROR_OUT_OF_MEMORY:
        return 503;
    case ERROR_TIMEOUT:
        return 504;
    default:
        return 400;
    }
}

void write_error(struct text *out, const struct error *error)
{
    text_printf(out, "{\"error\":{\"code\":\"%s\",\"message\":", error_name(error->code));
    json_write_string(out, error->message);
    text_add(out, "}}");
}

void count_reply(struct api *api, const struct call *call)
{
    struct counter *by_class = api->replies[route_of(call->path)];
    if (call->status >= 500)
        counter_add(&by_class[2], 1);
    else if (call->status >= 400)
        counter_add(&by_class[1], 1);
    else
        counter_add(&by_class[0], 1);
}

void log_slow_call(const struct call *call, int64_t time)
{
    char k[24] = "", methods[METHODS_SIZE], plan[METHODS_SIZE + 8] = "";
    describe_methods(call->methods, methods);
    if (call->largest_k)
        snprintf(k, sizeof k, " k=%u", call->largest_k);
    if (call->rounds)
        snprintf(plan, sizeof plan, " rounds=%u", call->rounds);
    else if (call->largest_k)
        snprintf(plan, sizeof plan, " plan=%s", methods);
    log_warn("slow request: route=%s status=%u time=%.3fs%s%s%s%s", route_label(call->route),
             call->status, (double)time / SECOND, k, plan, call->request_id ? " request_id=" : "",
             call->request_id ? call->request_id : "");
}

bool check_reply_size(const struct call *call, struct error *error)
{
    size_t limit = MAX_REPLY_BYTES;
    if (call->routed_as)
        limit *= ROUTED_FACTOR;
    if (call->reply.failed)
        return FAIL_MEMORY(error);
    if (call->reply.length > limit)
        return FAIL(error, ERROR_TOO_LARGE, "the answer is over the limit of %d MiB",
                    MAX_REPLY_BYTES >> 20);
    return true;
}

static void describe_refusal(const struct account *account, struct error *error)
{
    size_t limit = account->quota->limit >> 20;
    if (account->refusal == REFUSAL_FOR_GOOD)
        error_set(error, ERROR_TOO_LARGE,
                  "the request and its answer need more than three quarters of http.memory_limit "
                  "(%zu MiB); ask for less at a time, or raise that",
                  limit);
    else
        error_set(error, ERROR_OVERLOADED,
                  "requests and answers are at http.memory_limit (%zu MiB); try again", limit);
}

void api_refuse(struct api *api, struct call *call, const struct error *error)
{
    struct error refusal;
    if (call->account && call->account->refusal) {
        describe_refusal(call->account, &refusal);
        error = &refusal;
    }
    struct account *account = account_open(NULL); /* there must be room to say so */
    call->park = NULL;
    call->status = status_for(error->code);
    call->content_type = "application/json";
    text_free(&call->reply);
    write_error(&call->reply, error);
    text_add(&call->reply, "\n");
    account_open(account);
    count_reply(api, call);
}

void call_release_request(struct call *call)
{
    text_free(&call->body);
    if (call->state)
        call->release_state(call->state);
    requests_destroy(call->requests);
    call->state = NULL;
    call->requests = NULL;
    if (call->index)
        index_give_back(call->index);
    call->index = NULL;
}

void call_release(struct call *call)
{
    call_release_request(call);
    text_free(&call->reply);
}

bool check_not_draining(const struct api *api, struct error *error)
{
    return !api->draining || FAIL(error, ERROR_UNAVAILABLE, "the server is about to stop");
}

bool api_is_guarded(const char *path)
{
    return strncmp(path, "/v1/", strlen("/v1/")) == 0;
}

bool api_is_open(const struct api *api, struct error *error)
{
    return !api->stopping || FAIL(error, ERROR_UNAVAILABLE, "the server is stopping");
}

bool enter_if_ready(struct session *session, struct call *call, struct error *error)
{
    if (!enter_model(session, call, (struct model_choice){0}, error))
        return false;
    reader_enter(session->reader, clock_wall());
    reader_supervise(session->reader, &call->budget);
    if (reader_status(session->reader).ready)
        return true;
    reader_leave(session->reader);
    size_t limit = catalog_settings(index_catalog(call->index))->memory_limit;
    bool memory_full = index_consumer_counters(call->index)->memory_full;
    if (memory_full && limit)
        return FAIL(error, ERROR_NOT_READY,
                    "the backlog does not fit in memory.limit (%zu bytes); raise it, shorten "
                    "ordering.window, or add shards",
                    limit);
    if (memory_full)
        return FAIL(error, ERROR_NOT_READY,
                    "the backlog does not fit in the memory that the process may have");
    return FAIL(error, ERROR_NOT_READY,
                "still waiting for Kafka or applying its backlog; /v1/status shows the progress");
}
