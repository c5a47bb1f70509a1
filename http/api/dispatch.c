/* Hands each call to the handler of its route. */
#include <assert.h>
#include <math.h>
#include <string.h>

#include "http/api/encoding.h"
#include "http/api/handlers.h"

static handler *const handlers[ROUTES] = {
    [ROUTE_SEARCH] = answer_search,   [ROUTE_BATCH] = answer_search,
    [ROUTE_COUNT] = answer_count,     [ROUTE_LIST] = answer_list,
    [ROUTE_ITEMS] = answer_items,     [ROUTE_ITEM] = answer_item,
    [ROUTE_STATUS] = answer_status,   [ROUTE_REJECTS] = answer_rejects,
    [ROUTE_HEALTH] = answer_health,   [ROUTE_READY] = answer_ready,
    [ROUTE_METRICS] = answer_metrics, [ROUTE_CONSOLE] = answer_console,
    [ROUTE_STYLE] = answer_style,     [ROUTE_SCRIPT] = answer_script,
    [ROUTE_OPENAPI] = answer_openapi, [ROUTE_PICTURES] = answer_pictures,
    [ROUTE_MODULE] = answer_module,
};

/* What a batch or a compressed body will cost is known only once that work is under way. */
static bool announce_work(struct call *call, struct error *error)
{
    enum { USUAL_COMPRESSION = 10 };
    double expected = 0;
    if (call->route == ROUTE_BATCH) {
        call->is_long = true;
        expected = COST_OF_UNKNOWN_WORK;
    }
    if (call->encoding && call->body.length) {
        double bytes = fmin((double)call->body.length * USUAL_COMPRESSION, MAX_BODY_BYTES);
        expected = fmax(bytes * COST_PER_BODY_BYTE, COST_OF_UNKNOWN_WORK);
    }
    budget_ask(&call->budget, expected);
    return budget_check(&call->budget, error);
}

static handler *handler_for(const struct api *api, enum route route)
{
    if (api->overrides && api->overrides->handlers[route])
        return api->overrides->handlers[route];
    return handlers[route];
}

static bool dispatch(struct session *session, struct call *call, struct error *error)
{
    if (!check_route(call, call->route, error))
        return false;
    if (call->body.failed)
        return FAIL_MEMORY(error);
    if (!announce_work(call, error))
        return false;
    if (call->encoding && call->body.length && !decompress_body(call, error))
        return false;
    handler *answer = handler_for(session->api, call->route);
    if (!answer(session, call, error))
        return false;
    if (!call->park)
        text_add(&call->reply, "\n");
    if (call->reply.failed)
        return FAIL_MEMORY(error);
    return true;
}

static void clear_session(struct session *session, const struct call *call)
{
    array_clear(&session->excluded);
    array_clear(&session->groups);
    text_clear(&session->metadata);
    json_clear(&session->json);
    if (session->reader)
        index_return_reader(call->index, session->reader);
    session->reader = NULL;
}

enum call_outcome api_answer(struct session *session, struct call *call)
{
    call->route = route_of(call->path);
    call->park = NULL;
    call->budget.exhausted = false;
    call->status = 200;
    call->content_type = "application/json";
    struct error error;
    bool ok = prepare_session(session, call, &error) && dispatch(session, call, &error);
    clear_session(session, call);

    /* Whatever came of work that was cut short is void, be it an answer or an error. */
    if (call->budget.exhausted) {
        assert(!call->park);
        text_clear(&call->reply);
        return CALL_OUT_OF_BUDGET;
    }
    if (!ok)
        api_refuse(session->api, call, &error);
    else if (call->park)
        return CALL_PARKED;
    else
        count_reply(session->api, call);
    return CALL_ANSWERED;
}
