#include "http/router/merge.h"

#include <stdlib.h>

#include "base/base64.h"
#include "base/json/write.h"
#include "http/api/handlers.h"
#include "http/router/replies.h"

/* The next of a shard's results. Most are never needed, so each is parsed only as it comes up. */
struct offer {
    struct json json;
    const char *rest, *end; /* of the text of the array */
    const cJSON *result;    /* NULL when there are no more */
    int64_t order;
    struct id id;
    bool has_more; /* than it has sent */
};

static uint32_t shard_of_node(const cJSON *node, uint32_t shards)
{
    if (!node)
        return NONE;
    struct id id = id_of_node(node);
    return shard_of(id.bytes, id.length, shards);
}

void merge_init(struct merge *merge, const struct request *request, struct vector_shape shape,
                uint32_t shards)
{
    merge->request = request;
    merge->shape = shape;
    merge->stage = request->query.vector ? MERGE_SEARCH : MERGE_LOOKUP;
    merge->owner = shard_of_node(request->id, shards);
    merge->explainer = shard_of_node(request->explain, shards);
    group_counts_reset(&merge->group_counts, request->query.group_limit);
}

void merge_release(struct merge *merge)
{
    text_free(&merge->vector);
    array_free(&merge->picks);
    text_free(&merge->picked_text);
    text_free(&merge->warnings);
    group_counts_release(&merge->group_counts);
    array_free(&merge->groups);
    string_list_free(&merge->texts);
}

bool merge_asks(const struct merge *merge, uint32_t shard)
{
    return merge->stage == MERGE_SEARCH || merge->owner == NONE || merge->owner == shard;
}

static bool is_one_of(const cJSON *member, const char *const *names)
{
    return names[names_find(names, member->string)] != NULL;
}

static void close_object(struct text *out)
{
    if (!out->failed)
        out->bytes[out->length - 1] = '}';
}

static void write_full_groups(const struct group_counts *group_counts, struct text *out)
{
    const struct scalar *full = group_counts->full.items;
    for (size_t i = 0; i < group_counts->full.count; i++) {
        text_add(out, i ? "," : "\"full_groups\":[");
        text_append(out, full[i].text, full[i].length);
    }
    text_add(out, group_counts->full.count ? "]," : "");
}

static void write_vector(const struct merge *merge, struct text *out)
{
    text_add(out, "\"vector\":");
    text_append(out, merge->vector.bytes, merge->vector.length);
    text_add(out, ",");
}

/* The id's own shard is asked by id, and so leaves it out. No other has it. */
static void write_search_member(const struct merge *merge, uint32_t shard, const cJSON *member,
                                struct text *out)
{
    static const char *const own[] = {"k", "offset", NULL};
    const struct request *request = merge->request;
    if (member == request->ids) {
        write_vector(merge, out);
        text_add(out, "\"liked\":");
        json_write_node(out, member);
        text_add(out, ",");
    } else if (member == request->id && shard != merge->owner) {
        write_vector(merge, out);
    } else if (member == request->explain ? shard == merge->explainer && !merge->searches
                                          : !is_one_of(member, own)) {
        write_member(out, member);
    }
}

static bool names_candidates(const cJSON *query)
{
    return json_given(json_member(query, "candidates")) ||
           json_given(json_member(json_member(query, "boost"), "candidates"));
}

void merge_write_query(const struct merge *merge, uint32_t shard, struct text *out)
{
    static const char *const for_lookup[] = {"id", "ids", "after", "timeout_ms", NULL};
    const struct request *request = merge->request;
    bool lookup = merge->stage == MERGE_LOOKUP;
    text_add(out, lookup ? "{\"lookup\":true,\"k\":" : "{\"k\":");
    json_write_unsigned(out, request->query.k);
    text_add(out, !lookup && request->query.group_field ? ",\"relaxed_groups\":true," : ",");
    if (!lookup && request->offset && request->query.boost_field &&
        !names_candidates(request->node))
        text_printf(out, "\"candidates\":%u,", request->query.candidates);
    for (const cJSON *member = request->node->child; member; member = member->next) {
        if (json_given(member) && !lookup)
            write_search_member(merge, shard, member, out);
        else if (json_given(member) && is_one_of(member, for_lookup))
            write_member(out, member);
    }
    write_full_groups(&merge->group_counts, out);
    close_object(out);
}

static bool move_on(struct offer *offer, struct error *error)
{
    const char *start = memchr(offer->rest, '{', (size_t)(offer->end - offer->rest));
    offer->result = NULL;
    if (!start)
        return true;
    if (!(offer->rest = json_skip_nested(start, offer->end)))
        return refuse_reply(error);
    if (!reply_parse_piece(&offer->json, start, (size_t)(offer->rest - start), error))
        return false;
    offer->result = offer->json.root;
    return (json_integer(json_member(offer->result, "order"), &offer->order) &&
            id_from_json(&offer->id, json_member(offer->result, "id"), error)) ||
           refuse_reply(error);
}

static bool open_offer(struct offer *offer, const cJSON *answer, struct error *error)
{
    const struct json_numeric *results = json_numeric(json_member(answer, "results"));
    if (!results)
        return refuse_reply(error);
    offer->rest = results->text;
    offer->end = results->text + results->length;
    offer->has_more = cJSON_IsTrue(json_member(answer, "more"));
    return move_on(offer, error);
}

static struct offer *best_of(struct offer *offers, uint32_t shards)
{
    struct offer *best = NULL;
    for (struct offer *each = offers; each < offers + shards; each++)
        if (each->result &&
            (!best || each->order > best->order ||
             (each->order == best->order &&
              id_order(each->id.bytes, each->id.length, best->id.bytes, best->id.length) < 0)))
            best = each;
    return best;
}

static bool is_picked(const struct merge *merge, size_t among, const struct id *id)
{
    const struct pick *picks = merge->picks.items;
    for (size_t i = 0; i < among; i++)
        if (id_order(pick_id(merge, &picks[i]), picks[i].id_length, id->bytes, id->length) == 0)
            return true;
    return false;
}

static bool pick(struct merge *merge, const struct offer *offer, const char *group,
                 struct error *error)
{
    static const char *const public[] = {"id", "score", "similarity", "metadata", NULL};
    struct pick pick = {offer->order, merge->picked_text.length, .id_length = offer->id.length,
                        .group = group};
    text_add(&merge->picked_text, "{");
    for (const cJSON *member = offer->result->child; member; member = member->next)
        if (is_one_of(member, public))
            write_member(&merge->picked_text, member);
    close_object(&merge->picked_text);
    pick.json_length = merge->picked_text.length - pick.start;
    text_append(&merge->picked_text, offer->id.bytes, offer->id.length);
    array_push(&merge->picks, pick);
    return !(merge->picked_text.failed || merge->picks.failed) || FAIL_MEMORY(error);
}

/* Leaves the stage as it is if another round is needed. Each such round has one more full group. */
static bool merge_results(struct merge *merge, struct offer *offers, uint32_t shards,
                          struct error *error)
{
    size_t earlier = merge->picks.count, were_full = merge->group_counts.full.count,
           k = merge->request->query.k;
    for (struct offer *best; merge->picks.count < k && (best = best_of(offers, shards));) {
        const char *group = NULL;
        bool taken = !is_picked(merge, earlier, &best->id);
        if (taken && !(merge_keep_json(merge, json_member(best->result, "group"), &group, error) &&
                       merge_offer_group(merge, group, &taken, error)))
            return false;
        if ((taken && !pick(merge, best, group, error)) || !move_on(best, error))
            return false;
        bool ran_dry = !best->result && best->has_more && merge->picks.count < k;
        if (ran_dry && merge->group_counts.full.count > were_full)
            return true;
    }
    merge->stage = MERGE_DONE;
    return true;
}

static bool take_results(struct merge *merge, const cJSON *const *answers, uint32_t shards,
                         struct error *error)
{
    struct offer *offers = calloc(shards, sizeof *offers);
    bool ok = offers || FAIL_MEMORY(error);
    for (uint32_t shard = 0; ok && shard < shards; shard++)
        ok = !answers[shard] || open_offer(&offers[shard], answers[shard], error);
    if (ok && merge->searches++ == 0) {
        write_common_warnings(answers, shards, &merge->warnings);
        ok = merge->explainer == NONE ||
             verdict_take(merge, json_member(answers[merge->explainer], "explain"), error);
    }
    ok = ok && merge_results(merge, offers, shards, error);
    for (uint32_t shard = 0; offers && shard < shards; shard++)
        json_free(&offers[shard].json);
    free(offers);
    return ok;
}

static bool take_sums(struct merge *merge, const cJSON *const *answers, uint32_t shards,
                      struct error *error)
{
    size_t dim = merge->shape.dim, size;
    double total[MAX_DIM] = {0}, part[MAX_DIM];
    float mean[MAX_DIM];
    struct vector_sum sum = {0, total};
    bool is_whole = true;
    for (uint32_t shard = 0; shard < shards; shard++) {
        const char *text = cJSON_GetStringValue(json_member(answers[shard], "sum"));
        int64_t found = 0;
        if (answers[shard] &&
            !(text && json_integer(json_member(answers[shard], "found"), &found) &&
              base64_decode(text, part, sizeof part, &size) &&
              (!found || size == dim * sizeof *part)))
            return refuse_reply(error);
        for (size_t i = 0; found && i < dim; i++)
            total[i] += part[i];
        sum.count += (uint32_t)found;
        is_whole &= answers[shard] != NULL;
    }
    merge->stage =
        vector_sum_mean(&sum, merge->shape, mean, &merge->failure) ? MERGE_SEARCH : MERGE_DONE;
    if (!sum.count && !is_whole)
        error_set(&merge->failure, ERROR_UNAVAILABLE,
                  "none of the ids is on a shard that answered");
    if (merge->stage == MERGE_SEARCH) {
        text_add(&merge->vector, "\"");
        base64_encode(&merge->vector, mean, dim * sizeof *mean);
        text_add(&merge->vector, "\"");
    }
    return !merge->vector.failed || FAIL_MEMORY(error);
}

bool merge_take_answers(struct merge *merge, const cJSON *const *answers, uint32_t shards,
                        struct error *error)
{
    const cJSON *own = merge->owner == NONE ? NULL : answers[merge->owner];
    const char *absence = cJSON_GetStringValue(json_member(json_member(own, "error"), "message"));
    if (absence) {
        error_set(&merge->failure, ERROR_NOT_FOUND, "%s", absence);
        merge->stage = MERGE_DONE;
        return true;
    }
    if (merge->stage == MERGE_SEARCH)
        return take_results(merge, answers, shards, error);
    if (merge->request->ids)
        return take_sums(merge, answers, shards, error);
    const cJSON *vector = json_member(own, "vector");
    if (!vector)
        return refuse_reply(error);
    json_write_node(&merge->vector, vector);
    merge->stage = MERGE_SEARCH;
    return !merge->vector.failed || FAIL_MEMORY(error);
}

/* Picks are in order, unless a later round has found what an earlier one missed. */
static int by_order(const void *left, const void *right)
{
    const struct pick *a = left, *b = right;
    return a->order != b->order ? (a->order > b->order ? -1 : 1) : (a->start < b->start ? -1 : 1);
}

bool merge_write_answer(struct merge *merge, struct text *out, struct error *error)
{
    struct pick *picks = merge->picks.items;
    size_t offset = merge->request->offset;
    if (merge->picks.count > 1)
        qsort(picks, merge->picks.count, sizeof *picks, by_order);
    text_add(out, "{\"results\":[");
    for (size_t i = offset; i < merge->picks.count; i++) {
        text_add(out, i > offset ? "," : "");
        text_append(out, merge->picked_text.bytes + picks[i].start, picks[i].json_length);
    }
    text_add(out, "]");
    text_append(out, merge->warnings.bytes, merge->warnings.length);
    out->failed |= merge->warnings.failed;
    return !merge->request->explain || verdict_write(merge, out, error);
}
