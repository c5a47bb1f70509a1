/* POST /v1/search and /v1/search/batch, in rounds. The handler is asked again after each. */
#include <stdlib.h>

#include "base/clock.h"
#include "base/json/write.h"
#include "http/api/handlers.h"
#include "http/router/layout.h"
#include "http/router/merge.h"
#include "http/router/replies.h"

struct shard_reply {
    struct json json;
    const cJSON *next; /* the answer to the next query that the shard was asked */
    bool missing;
};

struct job {
    struct fanout fanout;
    bool is_batch, is_long;
    enum merge_stage stage; /* of the queries in this round */
    int64_t snapshot;
    struct shard_reply *shard_replies; /* by shard */
    const cJSON **answers;
    uint32_t count;
    struct merge merges[];
};

static void release_job(void *state)
{
    struct job *job = state;
    for (uint32_t i = 0; i < job->count; i++)
        merge_release(&job->merges[i]);
    for (uint32_t shard = 0; job->shard_replies && shard < job->fanout.shards; shard++)
        json_free(&job->shard_replies[shard].json);
    fanout_release(&job->fanout);

    free(job->shard_replies);
    free((void *)job->answers);
    free(job);
}

static bool open_job(struct session *session, struct call *call, uint32_t shards, bool is_batch,
                     struct error *error)
{
    if (!requests_parse(session, call, error))
        return false;
    size_t count = call->requests->list.count;
    struct job *job = call->state = calloc(1, sizeof *job + count * sizeof(struct merge));
    call->release_state = release_job;
    if (!job || !fanout_init(&job->fanout, shards, error) ||
        !(job->shard_replies = calloc(shards, sizeof *job->shard_replies)) ||
        !(job->answers = calloc(shards, sizeof(const cJSON *))))
        return FAIL_MEMORY(error);
    job->fanout.path = call->path;
    job->is_long = job->is_batch = is_batch;
    job->fanout.allows_partial = true;
    for (; job->count < count; job->count++) {
        const struct request *request = &call->requests->list.items[job->count];
        merge_init(&job->merges[job->count], request, session->shape, shards);
        job->is_long |= request->query.exact;
        job->fanout.allows_partial &= request->allow_partial;
        call->is_long |= request->after || request->query.exact;
    }
    return true;
}

static bool is_asked(const struct job *job, const struct merge *merge, uint32_t shard)
{
    return merge->stage == job->stage && !job->shard_replies[shard].missing &&
           merge_asks(merge, shard);
}

/* All lookups come first, so that each shard answers a whole batch from one snapshot. */
static bool prepare_round(struct job *job, struct error *error)
{
    job->stage = MERGE_DONE;
    for (uint32_t i = 0; i < job->count; i++)
        job->stage = job->merges[i].stage < job->stage ? job->merges[i].stage : job->stage;
    for (uint32_t shard = 0; shard < job->fanout.shards && job->stage != MERGE_DONE; shard++) {
        struct shard_request *part = &job->fanout.parts[shard];
        part->wanted = false;
        text_clear(&part->body);
        for (const struct merge *merge = job->merges; merge < job->merges + job->count; merge++) {
            if (!is_asked(job, merge, shard))
                continue;
            text_add(&part->body, part->wanted ? "," : job->is_batch ? "{\"queries\":[" : "");
            merge_write_query(merge, shard, &part->body);
            part->wanted = true;
        }
        text_add(&part->body, job->is_batch ? "]}" : "");
        if (part->body.failed)
            return FAIL_MEMORY(error);
    }
    return true;
}

/* Without its id's shard, a query has no vector. */
static bool do_without(struct job *job, const struct shard_request *part, uint32_t shard,
                       struct error *error)
{
    job->shard_replies[shard].missing = true;
    shard_request_fail(part, error);
    for (struct merge *merge = job->merges; merge < job->merges + job->count; merge++) {
        bool stranded = merge->stage == MERGE_LOOKUP && merge->owner == shard;
        if (!merge->request->allow_partial)
            return false;
        if (stranded) {
            merge->failure = *error;
            merge->stage = MERGE_DONE;
        }
    }
    return true;
}

static bool parse_shard_reply(struct job *job, const struct shard_request *part,
                              struct shard_reply *shard_reply, struct error *error)
{
    shard_reply->json.deferred_key = "results";
    if (!reply_parse(part, &shard_reply->json, &job->snapshot, error))
        return false;
    const cJSON *responses = json_member(shard_reply->json.root, "responses");
    shard_reply->next = responses ? responses->child : shard_reply->json.root;

    return true;
}

static bool take_round(struct job *job, struct error *error)
{
    uint32_t shards = job->fanout.shards;
    for (uint32_t shard = 0; shard < shards; shard++) {
        const struct shard_request *part = &job->fanout.parts[shard];
        if (part->wanted &&
            !(part->status ? parse_shard_reply(job, part, &job->shard_replies[shard], error)
                           : do_without(job, part, shard, error)))
            return false;
    }
    for (struct merge *merge = job->merges; merge < job->merges + job->count; merge++) {
        if (merge->stage != job->stage)
            continue;
        for (uint32_t shard = 0; shard < shards; shard++) {
            const cJSON *answer =
                is_asked(job, merge, shard) ? job->shard_replies[shard].next : NULL;
            job->answers[shard] = answer;
            if (answer)
                job->shard_replies[shard].next = answer->next;
        }
        if (!merge_take_answers(merge, job->answers, shards, error))
            return false;
    }
    return true;
}

static bool write_answer(struct router *router, struct job *job, struct merge *merge,
                         struct text *out, struct error *error)
{
    if (*merge->failure.message) {
        write_error(out, &merge->failure);
        *error = merge->failure;
        return job->is_batch;
    }
    if (!merge_write_answer(merge, out, error))
        return false;
    if (merge->request->allow_partial) {
        unsigned missing = 0;
        text_add(out, ",\"missing_shards\":[");
        for (uint32_t shard = 0; shard < job->fanout.shards; shard++)
            if (job->shard_replies[shard].missing)
                text_printf(out, "%s%u", missing++ ? "," : "", shard);
        text_add(out, "]");
        counter_add(&router->partial_answers, missing > 0);
    }
    write_snapshot(out, (uint64_t)job->snapshot);
    return true;
}

static bool write_reply(struct session *session, struct job *job, struct call *call,
                        struct error *error)
{
    struct text *out = &call->reply;
    text_add(out, job->is_batch ? "{\"responses\":[" : "");
    for (uint32_t i = 0; i < job->count; i++) {
        text_add(out, i ? "," : "");
        if (!write_answer(router_of(session), job, &job->merges[i], out, error) ||
            !check_reply_size(call, error))
            return false;
    }
    if (job->is_batch) {
        text_add(out, "]");
        write_snapshot(out, (uint64_t)job->snapshot);
    } else {
        histogram_add(&session->api->query_time, clock_steady() - call->began_at);
    }
    return true;
}

static bool route(struct session *session, struct call *call, bool is_batch, struct error *error)
{
    uint32_t shards;
    if (!router_enter(session, &shards, error))
        return false;
    call->unread_bytes = call->state ? replies_bytes(call->state) : 0;
    call->is_long |= is_batch;
    size_t bytes = call->body.length + call->unread_bytes;
    const struct shard_request *refusal = call->state ? replies_find_refusal(call->state) : NULL;
    if (refusal) {
        shard_request_pass_on(refusal, call);
        return true;
    }
    if (call->account && call->account->refusal) /* which is no fault of a shard's */
        return FAIL_MEMORY(error);
    if (offload_if(call, is_batch || bytes > EVENT_LOOP_BODY_BYTES))
        return true;
    if (!(call->state ? take_round(call->state, error)
                      : open_job(session, call, shards, is_batch, error)) ||
        !prepare_round(call->state, error))
        return false;
    struct job *job = call->state;
    if (job->stage == MERGE_DONE)
        return write_reply(session, job, call, error);
    router_dispatch(router_of(session), call, job->is_long);
    return true;
}

bool router_answer_search(struct session *session, struct call *call, struct error *error)
{
    return route(session, call, false, error);
}

bool router_answer_batch(struct session *session, struct call *call, struct error *error)
{
    return route(session, call, true, error);
}
