/* GET /v1/status: the sum of what the backends last said. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/json/write.h"
#include "http/api/handlers.h"
#include "http/router/layout.h"

struct partition_status {
    char topic[NAME_SIZE];
    int64_t partition, offset, end_offset;
};

struct sum {
    int64_t scheduled, rejected, snapshot;
    bool counted[MAX_SHARDS];
    ARRAY(struct partition_status) positions;
    struct text warnings;     /* their JSON, with commas between */
    struct string_list codes; /* of those */
};

static int64_t integer_in(const cJSON *object, const char *name)
{
    int64_t value = 0;
    json_integer(json_member(object, name), &value);
    return value;
}

/* A query may go to any ready replica, so it is sure to see only what the slowest has. Backends
 * list their partitions in much the same order, so the search starts at `guess`. */
static void add_position(struct sum *sum, const cJSON *node, size_t guess)
{
    struct partition_status given = {"", integer_in(node, "partition"), integer_in(node, "offset"),
                                     integer_in(node, "end_offset")};
    const char *topic = cJSON_GetStringValue(json_member(node, "topic"));
    strncat(given.topic, topic ? topic : "", sizeof given.topic - 1);
    size_t count = sum->positions.count;
    for (size_t i = 0; i < count; i++) {
        struct partition_status *known = sum->positions.items + (guess + i) % count;
        if (known->partition == given.partition && strcmp(known->topic, given.topic) == 0) {
            known->offset = given.offset < known->offset ? given.offset : known->offset;
            known->end_offset =
                given.end_offset > known->end_offset ? given.end_offset : known->end_offset;
            return;
        }
    }
    array_push(&sum->positions, given);
}

/* Each code is given once, in the words of the first backend that has it. */
static bool add_warnings(struct sum *sum, const cJSON *status, struct error *error)
{
    const cJSON *warnings = json_member(status, "warnings");
    for (const cJSON *node = warnings ? warnings->child : NULL; node; node = node->next) {
        const char *code = cJSON_GetStringValue(json_member(node, "code"));
        if (!code || string_list_has(&sum->codes, code))
            continue;
        text_add(&sum->warnings, sum->codes.count ? "," : "");
        json_write_node(&sum->warnings, node);
        if (!string_list_add(&sum->codes, code, strlen(code), error))
            return false;
    }
    return !sum->warnings.failed || FAIL_MEMORY(error);
}

static void add_backend(struct sum *sum, uint32_t shard, const cJSON *status)
{
    const cJSON *partitions = json_member(status, "partitions");
    size_t place = 0;
    for (const cJSON *node = partitions ? partitions->child : NULL; node; node = node->next)
        add_position(sum, node, place++);
    if (integer_in(status, "snapshot") > sum->snapshot)
        sum->snapshot = integer_in(status, "snapshot");
    if (sum->counted[shard])
        return;
    sum->counted[shard] = true;
    sum->scheduled += integer_in(status, "scheduled");
    sum->rejected += integer_in(status, "rejected");
}

/* It leaves the object open. */
static void write_backend(struct text *out, const struct backend *backend, uint32_t shards)
{
    text_printf(out, "{\"url\":\"%s\",\"ready\":%s", backend->url.text,
                *backend->problem ? "false" : "true");
    if (backend->shard != NONE)
        text_printf(out, ",\"shard\":\"%u/%u\"", backend->shard, shards);
    if (*backend->problem) {
        text_add(out, ",\"problem\":");
        json_write_string(out, backend->problem);
    }
}

static void copy_member(struct text *out, const cJSON *status, const char *name)
{
    const cJSON *member = json_member(status, name);
    if (!member)
        return;
    text_printf(out, ",\"%s\":", name);
    json_write_node(out, member);
}

/* Adds what the backend last said to the sum, and to its own object what cannot be summed. */
static bool add_last_status(struct session *session, const struct backend *backend, struct sum *sum,
                            struct text *out, struct error *error)
{
    if (!json_parse(&session->json, backend->status.bytes, backend->status.length, error))
        return false;
    const cJSON *status = session->json.root;
    if (!*backend->problem) {
        add_backend(sum, backend->shard, status);
        copy_member(out, status, "staleness_seconds");
        copy_member(out, status, "joins");
    }
    return add_warnings(sum, status, error);
}

static bool write_backends(struct session *session, struct sum *sum, struct text *out,
                           struct error *error)
{
    struct backends *backends = router_of(session)->backends;
    size_t count;
    bool ok = true;
    const struct backend *list = backends_lock(backends, &count);
    uint32_t shards = backends_count_shards(backends);
    for (size_t i = 0; i < count && ok; i++) {
        text_add(out, i ? "," : "");
        write_backend(out, &list[i], shards);
        if (list[i].shard != NONE)
            ok = add_last_status(session, &list[i], sum, out, error);
        text_add(out, "}");
    }
    backends_unlock(backends);
    return ok && (!sum->positions.failed || FAIL_MEMORY(error));
}

bool router_answer_status(struct session *session, struct call *call, struct error *error)
{
    struct text *out = &call->reply;
    struct sum sum = {0};
    text_add(out, "{\"backends\":[");
    bool ok = write_backends(session, &sum, out, error);
    uint32_t shards = backends_count_shards(router_of(session)->backends);
    struct model_report models;
    backends_copy_models(router_of(session)->backends, &models);
    uint32_t place = models.set.default_place;
    bool ready = model_report_is_ready(&models) && !session->api->draining;
    for (uint32_t shard = 0; shard < shards; shard++)
        ready &= sum.counted[shard];
    text_printf(out,
                "],\"ready\":%s,\"shards\":%u,\"items\":%" PRId64 ",\"scheduled\":%" PRId64
                ",\"rejected\":%" PRId64 ",\"snapshot\":%" PRId64,
                ready ? "true" : "false", shards, place == NO_MODEL ? 0 : models.items[place],
                sum.scheduled, sum.rejected, sum.snapshot);
    if (place != NO_MODEL)
        text_printf(out, ",\"dim\":%zu,\"metric\":\"%s\"", models.set.models[place].shape.dim,
                    metric_names[models.set.models[place].shape.metric]);
    model_report_write(&models, out);
    text_add(out, ",\"warnings\":[");
    text_append(out, sum.warnings.bytes, sum.warnings.length);
    text_add(out, "],\"partitions\":[");
    const struct partition_status *positions = sum.positions.items;
    for (size_t i = 0; i < sum.positions.count; i++) {
        write_position(out, i == 0, positions[i].topic, (int32_t)positions[i].partition,
                       positions[i].offset);
        text_printf(out, ",\"end_offset\":%" PRId64 "}", positions[i].end_offset);
    }
    text_add(out, "]}");
    array_free(&sum.positions);
    text_free(&sum.warnings);
    string_list_free(&sum.codes);
    return ok;
}
