/* GET /v1/items/{id}, /v1/rejects, /readyz and /metrics. */
#include <stdlib.h>

#include "base/json/write.h"
#include "http/api/exposition.h"
#include "http/api/handlers.h"
#include "http/router/layout.h"

/* The same GET, to one shard or to all. */
struct routed_get {
    struct fanout fanout;
    struct text path;
};

static void release_get(void *state)
{
    struct routed_get *get = state;
    fanout_release(&get->fanout);
    text_free(&get->path);
    free(get);
}

/* With an id, the item's path is spelt anew, since a client may leave bytes bare that a request
 * line cannot hold. */
static bool begin_get(struct session *session, struct call *call, uint32_t shards,
                      const struct id *id, struct error *error)
{
    if (!enter_model(session, call, (struct model_choice){0}, error))
        return false;
    struct routed_get *get = calloc(1, sizeof *get);
    call->state = get;
    call->release_state = release_get;
    if (!get || !fanout_init(&get->fanout, shards, error))
        return FAIL_MEMORY(error);
    text_add(&get->path, id ? ITEM_PATH : call->path);
    for (size_t i = 0; id && i < id->length; i++)
        text_printf(&get->path, "%%%02X", (unsigned char)id->bytes[i]);
    text_append(&get->path, "", 1);
    if (get->path.failed)
        return FAIL_MEMORY(error);
    get->fanout.path = get->path.bytes;
    for (uint32_t shard = 0; shard < shards; shard++)
        get->fanout.parts[shard].wanted = !id || shard == shard_of(id->bytes, id->length, shards);
    router_dispatch(router_of(session), call, false);
    return true;
}

bool router_answer_item(struct session *session, struct call *call, struct error *error)
{
    uint32_t shards;
    struct id id;
    if (!id_from_path(&id, call->path, error) || !router_enter(session, &shards, error))
        return false;
    const struct fanout *fanout = call->state;
    if (!fanout)
        return begin_get(session, call, shards, &id, error);
    const struct shard_request *part = &fanout->parts[shard_of(id.bytes, id.length, shards)];
    if (!part->status)
        return shard_request_fail(part, error);
    shard_request_pass_on(part, call);
    return true;
}

/* Timestamps are the producers', and need not follow the order of rejection. So the lists are not
 * merged by them, and each shard that answers gets an equal part. */
bool router_answer_rejects(struct session *session, struct call *call, struct error *error)
{
    uint32_t shards, written = 0;
    if (!router_enter(session, &shards, error))
        return false;
    const struct fanout *fanout = call->state;
    if (!fanout)
        return begin_get(session, call, shards, NULL, error);
    text_add(&call->reply, "{\"rejects\":[");
    for (uint32_t shard = 0; shard < shards; shard++) {
        const struct shard_request *part = &fanout->parts[shard];
        if (part->status != 200 ||
            !json_parse(&session->json, part->reply.bytes, part->reply.length, error))
            continue;
        const cJSON *list = json_member(session->json.root, "rejects");
        int surplus = cJSON_GetArraySize(list) - (int)((REJECTS_KEPT - written) / (shards - shard));
        for (const cJSON *reject = list ? list->child : NULL; reject; reject = reject->next) {
            if (surplus-- > 0)
                continue;
            text_add(&call->reply, written++ ? "," : "");
            json_write_node(&call->reply, reject);
        }
    }
    text_add(&call->reply, "]}");
    return true;
}

bool router_answer_ready(struct session *session, struct call *call, struct error *error)
{
    uint32_t shards, ready[MAX_SHARDS];
    if (!check_not_draining(session->api, error) || !router_enter(session, &shards, error))
        return false;
    backends_health(router_of(session)->backends, ready);
    for (uint32_t shard = 0; shard < shards; shard++)
        if (!ready[shard])
            return FAIL(error, ERROR_NOT_READY,
                        "shard %u/%u has no ready replica; /v1/status says why", shard, shards);
    if (!enter_model(session, call, (struct model_choice){0}, error))
        return false;
    struct model_report models;
    backends_copy_models(router_of(session)->backends, &models);
    uint32_t place = model_set_find(&models.set, call->model.id);
    if (place == NO_MODEL || !models.is_ready[place])
        return FAIL(error, ERROR_NOT_READY, "some shard cannot serve the model %s",
                    call->model.name);
    text_add(&call->reply, "{\"ready\":true}");
    return true;
}

static void write_readiness(struct text *out, struct backends *backends, const uint32_t *ready,
                            uint32_t shards)
{
    size_t count;
    const struct backend *list = backends_lock(backends, &count);
    describe_metric(out, "router_backend_ready", "gauge",
                    "1 while the backend is ready and agrees with the rest.");
    for (size_t i = 0; i < count; i++)
        text_printf(out, "shelflife_router_backend_ready{backend=\"%s\"} %d\n", list[i].url.text,
                    !*list[i].problem);
    backends_unlock(backends);
    describe_metric(out, "router_ready_replicas", "gauge", "Replicas that are ready, by shard.");
    for (uint32_t shard = 0; shard < shards; shard++)
        text_printf(out, "shelflife_router_ready_replicas{shard=\"%u\"} %u\n", shard, ready[shard]);
}

bool router_answer_metrics(struct session *session, struct call *call, struct error *error)
{
    (void)error;
    struct text *out = &call->reply;
    struct router *router = router_of(session);
    uint32_t ready[MAX_SHARDS];
    struct router_health health = backends_health(router->backends, ready);
    struct model_report models;
    backends_copy_models(router->backends, &models);
    write_gauge(out, "ready", "1 while every shard has a ready replica.",
                model_report_is_ready(&models) && !session->api->draining);
    write_readiness(out, router->backends, ready, health.shards);
    write_counter(out, "router_backend_requests_total", "Requests sent to backends, polls aside.",
                  &router->counters.requests);
    write_counter(out, "router_failovers_total", "Those sent because another replica failed.",
                  &router->counters.failovers);
    write_counter(out, "router_hedges_total", "Those sent because another replica was slow.",
                  &router->counters.hedges);
    write_counter(out, "router_partial_answers_total", "Answers that lacked a shard.",
                  &router->partial_answers);
    write_model_roles(out, &models.set);
    end_metrics(call, session->api);
    return true;
}
