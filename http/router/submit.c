/* What the router's handlers share: how a call begins, and how it is sent to the shards. */
#include "base/clock.h"
#include "http/api/query.h"
#include "http/router/layout.h"

bool router_enter(struct session *session, uint32_t *shards, struct error *error)
{
    *shards = backends_layout(router_of(session)->backends, &session->shape);
    return api_is_open(session->api, error) &&
           (*shards ||
            FAIL(error, ERROR_NOT_READY, "no backend has answered yet; /v1/status says why"));
}

static void park(struct call *call)
{
    fanout_submit(call->state);
}

/* Twice the longest wait for `after`, for a second replica or a second round. */
static int64_t extra_timeout(const struct requests *requests)
{
    int64_t longest = 0;
    for (size_t i = 0; requests && i < requests->list.count; i++)
        if (requests->list.items[i].after && requests->list.items[i].timeout > longest)
            longest = requests->list.items[i].timeout;
    return 2 * longest;
}

/* A long request is slow on any replica, and asking two would only double the load. */
void router_dispatch(struct router *router, struct call *call, bool is_long)
{
    struct fanout *fanout = call->state;
    int64_t timeout = router->settings.timeout, hedge_after = router->settings.hedge_after;
    fanout->worker = router->workers[router->next_worker++ % router->worker_count];
    fanout->call = call;
    /* A hung shard can use up the deadline, and a further round must still reach the others. */
    int64_t deadline = call->began_at + timeout + extra_timeout(call->requests),
            soonest = clock_steady() + timeout / 4;
    fanout->deadline = deadline > soonest ? deadline : soonest;
    fanout->hedge_after = is_long || hedge_after > timeout / 4 ? timeout / 4 : hedge_after;
    call->park = park;
}
