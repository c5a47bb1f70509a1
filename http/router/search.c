/* POST /v1/search and /v1/search/batch, in rounds. The handler is asked again after each. */
#include <stdlib.h>

#include "base/clock.h"
#include "base/json/write.h"
#include "http/api/handlers.h"
#include "http/router/layout.h"
#include "http/router/merge.h"

struct inbox {
    struct json json;
    const cJSON *next; /* the answer to the next query that the shard was asked */
    bool missing;
};

struct job {
    struct errand errand;
    struct json request;
    bool is_batch, is_long;
    enum ask_stage stage; /* of the queries in this round */
    int64_t patience, snapshot;
    struct inbox *inboxes; /* by shard */
    const cJSON **answers;
    uint32_t count;
    struct ask asks[];
};

static void release_job(void *state)
{
    struct job *job = state;
    for (uint32_t i = 0; i < job->count; i++)
        ask_release(&job->asks[i]);
    for (uint32_t shard = 0; job->inboxes && shard < job->errand.shards; shard++)
        json_free(&job->inboxes[shard].json);
    errand_release(&job->errand);
    json_free(&job->request);
    free(job->inboxes);
    free((void *)job->answers);
    free(job);
}

static bool open_job(struct session *session, struct call *call, uint32_t shards, bool is_batch,
                     struct error *error)
{
    if (!parse_body(session, call, error))
        return false;
    const cJSON *first = session->json.root;
    if (is_batch && !batch_from_json(&first, session, error))
        return false;
    size_t count = 0;
    for (const cJSON *node = first; node; node = node->next)
        count++;
    struct job *job = call->state = calloc(1, sizeof *job + count * sizeof(struct ask));
    call->release_state = release_job;
    if (!job || !errand_init(&job->errand, shards, error) ||
        !(job->inboxes = calloc(shards, sizeof *job->inboxes)) ||
        !(job->answers = calloc(shards, sizeof(const cJSON *))))
        return FAIL_MEMORY(error);
    job->errand.path = call->path;
    job->is_long = job->is_batch = is_batch;
    for (const cJSON *node = first; node; node = node->next) {
        struct request request;
        if (!request_from_json(&request, session, node, error))
            return false;
        ask_init(&job->asks[job->count++], node, &request, shards);
        job->is_long |= request.query.exact;
        if (request.after && 2 * request.timeout > job->patience)
            job->patience = 2 * request.timeout; /* for a second replica, or a second round */
    }
    job->request = session->json;
    session->json = (struct json){0};
    return true;
}

static bool is_asked(const struct job *job, const struct ask *ask, uint32_t shard)
{
    return ask->stage == job->stage && !job->inboxes[shard].missing &&
           (job->stage == ASK_SEARCH || ask->owner == shard);
}

/* All lookups come first, so that each shard answers a whole batch from one snapshot. */
static bool prepare_round(struct job *job, struct error *error)
{
    job->stage = ASK_DONE;
    for (uint32_t i = 0; i < job->count; i++)
        job->stage = job->asks[i].stage < job->stage ? job->asks[i].stage : job->stage;
    for (uint32_t shard = 0; shard < job->errand.shards && job->stage != ASK_DONE; shard++) {
        struct leg *leg = &job->errand.legs[shard];
        leg->wanted = false;
        text_clear(&leg->body);
        for (const struct ask *ask = job->asks; ask < job->asks + job->count; ask++) {
            if (!is_asked(job, ask, shard))
                continue;
            text_add(&leg->body, leg->wanted ? "," : job->is_batch ? "{\"queries\":[" : "");
            ask_write_query(ask, shard, &leg->body);
            leg->wanted = true;
        }
        text_add(&leg->body, job->is_batch ? "]}" : "");
        if (leg->body.failed)
            return FAIL_MEMORY(error);
    }
    return true;
}

/* Without its id's shard, a query has no vector. */
static bool do_without(struct job *job, const struct leg *leg, uint32_t shard, struct error *error)
{
    job->inboxes[shard].missing = true;
    leg_fail(leg, error);
    for (struct ask *ask = job->asks; ask < job->asks + job->count; ask++) {
        bool stranded = ask->stage == ASK_LOOKUP && ask->owner == shard;
        if (!ask->allow_partial || (stranded && !job->is_batch))
            return false;
        if (stranded) {
            write_error(&ask->failure, error);
            ask->stage = ASK_DONE;
        }
    }
    return true;
}

static bool open_inbox(struct job *job, const struct leg *leg, struct inbox *inbox,
                       struct error *error)
{
    inbox->json.unbounded = true;
    if (!json_parse(&inbox->json, leg->reply.bytes, leg->reply.length, error)) {
        error->code = error->code == ERROR_INVALID_JSON ? ERROR_SYSTEM : error->code;
        error_prefix(error, "a backend's answer");
        return false;
    }
    const cJSON *responses = json_member(inbox->json.root, "responses");
    inbox->next = responses ? responses->child : inbox->json.root;
    int64_t snapshot;
    if (json_integer(json_member(inbox->json.root, "snapshot"), &snapshot) &&
        snapshot > job->snapshot)
        job->snapshot = snapshot;
    return true;
}

static bool take_round(struct job *job, struct error *error)
{
    uint32_t shards = job->errand.shards;
    for (uint32_t shard = 0; shard < shards; shard++) {
        const struct leg *leg = &job->errand.legs[shard];
        if (leg->wanted && !(leg->status ? open_inbox(job, leg, &job->inboxes[shard], error)
                                         : do_without(job, leg, shard, error)))
            return false;
    }
    for (struct ask *ask = job->asks; ask < job->asks + job->count; ask++) {
        if (ask->stage != job->stage)
            continue;
        for (uint32_t shard = 0; shard < shards; shard++) {
            const cJSON *answer = is_asked(job, ask, shard) ? job->inboxes[shard].next : NULL;
            job->answers[shard] = answer;
            if (answer)
                job->inboxes[shard].next = answer->next;
        }
        if (!ask_take_answers(ask, job->answers, shards, error))
            return false;
    }
    return true;
}

static void write_snapshot(const struct job *job, struct text *out)
{
    text_add(out, ",\"snapshot\":");
    json_write_unsigned(out, (uint64_t)job->snapshot);
    text_add(out, "}");
}

static void write_answer(struct router *router, struct job *job, struct ask *ask, struct text *out)
{
    if (ask->failure.length) {
        text_append(out, ask->failure.bytes, ask->failure.length);
        return;
    }
    text_add(out, "{\"results\":");
    ask_write_results(ask, out);
    if (ask->allow_partial) {
        unsigned missing = 0;
        text_add(out, ",\"missing_shards\":[");
        for (uint32_t shard = 0; shard < job->errand.shards; shard++)
            if (job->inboxes[shard].missing)
                text_printf(out, "%s%u", missing++ ? "," : "", shard);
        text_add(out, "]");
        counter_add(&router->partial_answers, missing > 0);
    }
    write_snapshot(job, out);
}

static bool write_reply(struct session *session, struct job *job, struct call *call,
                        struct error *error)
{
    struct text *out = &call->reply;
    text_add(out, job->is_batch ? "{\"responses\":[" : "");
    for (uint32_t i = 0; i < job->count; i++) {
        text_add(out, i ? "," : "");
        write_answer(router_of(session), job, &job->asks[i], out);
    }
    if (job->is_batch) {
        text_add(out, "]");
        write_snapshot(job, out);
    } else {
        histogram_add(&session->api->query_time, clock_steady() - call->began_at);
    }
    return check_reply_size(out->length, error);
}

/* The first refusal, which any other shard would repeat. Adds up the size of all the replies. */
static const struct leg *find_refusal(const struct errand *errand, size_t *bytes)
{
    for (const struct leg *leg = errand->legs; leg < errand->legs + errand->shards; leg++) {
        if (leg->status && leg->status != 200)
            return leg;
        *bytes += leg->status ? leg->reply.length : 0;
    }
    return NULL;
}

static bool route(struct session *session, struct call *call, bool is_batch, struct error *error)
{
    uint32_t shards;
    if (!router_enter(session, &shards, error))
        return false;
    size_t bytes = call->body.length;
    const struct leg *refusal = call->state ? find_refusal(call->state, &bytes) : NULL;
    if (refusal) {
        leg_pass_on(refusal, call);
        return true;
    }
    if (defer_if(call, is_batch || bytes > QUICK_BYTES))
        return true;
    if (!(call->state ? take_round(call->state, error)
                      : open_job(session, call, shards, is_batch, error)) ||
        !prepare_round(call->state, error))
        return false;
    struct job *job = call->state;
    if (job->stage == ASK_DONE)
        return write_reply(session, job, call, error);
    router_dispatch(router_of(session), call, job->patience, job->is_long);
    return true;
}

bool route_search(struct session *session, struct call *call, struct error *error)
{
    return route(session, call, false, error);
}

bool route_batch(struct session *session, struct call *call, struct error *error)
{
    return route(session, call, true, error);
}
