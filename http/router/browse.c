/* POST /v1/count and /v1/list. Every shard is asked the same. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/json/write.h"
#include "catalog/query/browse.h"
#include "http/api/handlers.h"
#include "http/api/query.h"
#include "http/router/layout.h"
#include "http/router/replies.h"

struct offer {
    struct listed listed; /* first, so that offers sort as it does */
    const cJSON *node;
};

struct job {
    struct fanout fanout;
    struct json *replies; /* by shard */
    const cJSON **answers;
    struct text id_bytes;
    ARRAY(struct offer) offers;
};

static void release_job(void *state)
{
    struct job *job = state;
    for (uint32_t shard = 0; job->replies && shard < job->fanout.shards; shard++)
        json_free(&job->replies[shard]);
    fanout_release(&job->fanout);
    text_free(&job->id_bytes);
    array_free(&job->offers);
    free(job->replies);
    free((void *)job->answers);
    free(job);
}

static bool begin(struct session *session, struct call *call, uint32_t shards, struct error *error)
{
    if (!requests_parse(session, call, error))
        return false;
    struct job *job = call->state = calloc(1, sizeof *job);
    call->release_state = release_job;
    if (!job || !fanout_init(&job->fanout, shards, error) ||
        !(job->replies = calloc(shards, sizeof *job->replies)) ||
        !(job->answers = (const cJSON **)calloc(shards, sizeof(const cJSON *))))
        return FAIL_MEMORY(error);
    job->fanout.path = call->path;
    call->is_long = call->requests->list.items->after != NULL;
    for (struct shard_request *part = job->fanout.parts; part < job->fanout.parts + shards;
         part++) {
        part->wanted = true;
        json_write_node(&part->body, call->requests->json.root);
        if (part->body.failed)
            return FAIL_MEMORY(error);
    }
    router_dispatch(router_of(session), call, true);
    return true;
}

static bool write_count(const struct job *job, struct text *out, struct error *error)
{
    int64_t total = 0, count;
    for (uint32_t shard = 0; shard < job->fanout.shards; shard++) {
        if (!json_integer(json_member(job->answers[shard], "count"), &count) || count < 0 ||
            count > UINT32_MAX)
            return refuse_reply(error);
        total += count;
    }
    text_printf(out, "{\"count\":%" PRId64, total);
    return true;
}

static bool add_offers(struct job *job, const cJSON *items, struct error *error)
{
    if (!cJSON_IsArray(items))
        return refuse_reply(error);
    for (const cJSON *node = items->child; node; node = node->next) {
        struct id id;
        if (!id_from_json(&id, json_member(node, "id"), error))
            return refuse_reply(error);
        char *copy = job->id_bytes.bytes + job->id_bytes.length;
        job->id_bytes.length += id.length;
        array_push(&job->offers,
                   (struct offer){listed_as(memcpy(copy, id.bytes, id.length), id.length), node});
    }
    return !job->offers.failed || FAIL_MEMORY(error);
}

/* A shard that has more has sent a full page, so nothing that it held back belongs on this one. */
static bool write_page(struct job *job, uint32_t limit, struct text *out, struct error *error)
{
    bool is_last = true;
    if (!text_room(&job->id_bytes, replies_bytes(&job->fanout))) /* so that it never moves */
        return FAIL_MEMORY(error);
    for (uint32_t shard = 0; shard < job->fanout.shards; shard++) {
        is_last &= !json_given(json_member(job->answers[shard], "cursor"));
        if (!add_offers(job, json_member(job->answers[shard], "items"), error))
            return false;
    }
    size_t count = job->offers.count < limit ? job->offers.count : limit;
    is_last = !count || (is_last && job->offers.count <= limit);
    if (count)
        qsort(job->offers.items, job->offers.count, sizeof *job->offers.items, listed_order);
    text_add(out, "{\"items\":[");
    for (size_t i = 0; i < count; i++) {
        text_add(out, i ? "," : "");
        json_write_node(out, job->offers.items[i].node);
    }
    text_add(out, "]");
    write_cursor(out, is_last ? NULL : &job->offers.items[count - 1].listed);
    return true;
}

static bool finish(struct job *job, struct call *call, struct error *error)
{
    int64_t snapshot = 0;
    for (uint32_t shard = 0; shard < job->fanout.shards; shard++) {
        const struct shard_request *part = &job->fanout.parts[shard];
        if (!(part->status ? reply_parse(part, &job->replies[shard], &snapshot, error)
                           : shard_request_fail(part, error)))
            return false;
        job->answers[shard] = job->replies[shard].root;
    }
    if (!(call->route == ROUTE_COUNT
              ? write_count(job, &call->reply, error)
              : write_page(job, call->requests->list.items->limit, &call->reply, error)))
        return false;
    write_common_warnings(job->answers, job->fanout.shards, &call->reply);
    write_snapshot(&call->reply, (uint64_t)snapshot);
    return true;
}

bool router_answer_browse(struct session *session, struct call *call, struct error *error)
{
    uint32_t shards;
    struct job *job = call->state;
    if (!router_enter(session, &shards, error))
        return false;
    const struct shard_request *refusal = job ? replies_find_refusal(&job->fanout) : NULL;
    if (refusal) {
        shard_request_pass_on(refusal, call);
        return true;
    }
    call->unread_bytes = job ? replies_bytes(&job->fanout) : 0;
    if (offload_if(call, call->body.length + call->unread_bytes > EVENT_LOOP_BODY_BYTES))
        return true;
    return job ? finish(job, call, error) : begin(session, call, shards, error);
}
