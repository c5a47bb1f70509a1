#include "http/router/merge.h"

#include <stdlib.h>

#include "base/json/write.h"

/* A result that has been chosen. Its JSON and then its id are in the merge's picked_text. */
struct pick {
    int64_t order;
    size_t start, json_length, id_length;
};

/* The next of a shard's results. */
struct offer {
    const cJSON *result; /* NULL when there are no more */
    int64_t order;
    struct id id;
    uint32_t passed;
};

void merge_init(struct merge *merge, const cJSON *node, const struct request *request,
                uint32_t shards)
{
    bool by_id = !request->query.vector;
    *merge = (struct merge){.node = node,
                            .stage = by_id ? MERGE_LOOKUP : MERGE_SEARCH,
                            .k = request->query.k,
                            .owner = by_id ? shard_of(request->id.bytes, request->id.length, shards)
                                           : NONE,
                            .allow_partial = request->allow_partial};
    group_counts_reset(&merge->group_counts, request->query.group_limit);
}

void merge_release(struct merge *merge)
{
    text_free(&merge->vector);
    text_free(&merge->failure);
    array_free(&merge->picks);
    text_free(&merge->picked_text);
    group_counts_release(&merge->group_counts);
    string_list_free(&merge->groups);
}

static bool is_one_of(const cJSON *member, const char *const *names)
{
    return names[names_find(names, member->string)] != NULL;
}

/* The names here need no escapes, and the numbers are known to be finite. */
static void write_member(struct text *out, const cJSON *member)
{
    const struct json_numeric *numeric = json_numeric(member);
    text_add(out, "\"");
    text_add(out, member->string);
    text_add(out, "\":");
    if (numeric)
        text_append(out, numeric->text, numeric->length);
    else
        json_write_node(out, member);
    text_add(out, ",");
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

/* The id's own shard is asked by id, and so leaves it out. No other has it. */
void merge_write_query(const struct merge *merge, uint32_t shard, struct text *out)
{
    static const char *const for_lookup[] = {"id", "after", "timeout_ms", NULL};
    bool lookup = merge->stage == MERGE_LOOKUP;
    text_add(out, lookup ? "{\"lookup\":true," : "{");
    for (const cJSON *member = merge->node->child; member; member = member->next) {
        if (!json_given(member) || (lookup && !is_one_of(member, for_lookup)))
            continue;
        if (shard != merge->owner && strcmp(member->string, "id") == 0) {
            text_add(out, "\"vector\":");
            text_append(out, merge->vector.bytes, merge->vector.length);
            text_add(out, ",");
        } else {
            write_member(out, member);
        }
    }
    write_full_groups(&merge->group_counts, out);
    close_object(out);
}

static bool refuse_answer(struct error *error)
{
    return FAIL(error, ERROR_SYSTEM, "a backend's answer is not of the expected form");
}

static bool move_to(struct offer *offer, const cJSON *result, struct error *error)
{
    offer->result = result;
    return !result ||
           (json_integer(json_member(result, "order"), &offer->order) &&
            id_from_json(&offer->id, json_member(result, "id"), error)) ||
           refuse_answer(error);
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
        if (id_order(merge->picked_text.bytes + picks[i].start + picks[i].json_length,
                     picks[i].id_length, id->bytes, id->length) == 0)
            return true;
    return false;
}

static bool pick(struct merge *merge, const struct offer *offer, struct error *error)
{
    static const char *const public[] = {"id", "score", "similarity", "metadata", NULL};
    struct pick pick = {offer->order, merge->picked_text.length, .id_length = offer->id.length};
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

static bool offer_to_groups(struct merge *merge, const cJSON *group, bool *taken,
                            struct error *error)
{
    struct text value = {0};
    json_write_node(&value, group);
    bool ok = (!value.failed || FAIL_MEMORY(error)) &&
              string_list_add(&merge->groups, value.bytes, value.length, error) &&
              group_counts_offer(&merge->group_counts, merge->groups.items[merge->groups.count - 1],
                                 taken, error);
    text_free(&value);
    return ok;
}

/* Leaves the stage as it is if another round is needed. Each such round has one more full group. */
static bool merge_results(struct merge *merge, struct offer *offers, uint32_t shards,
                          struct error *error)
{
    size_t earlier = merge->picks.count, were_full = merge->group_counts.full.count;
    for (struct offer *best; merge->picks.count < merge->k && (best = best_of(offers, shards));) {
        const cJSON *group = json_member(best->result, "group");
        bool repeated = is_picked(merge, earlier, &best->id), taken = !repeated;
        if ((taken && group && !offer_to_groups(merge, group, &taken, error)) ||
            (taken && !pick(merge, best, error)))
            return false;
        bool dropped_list = !taken && !repeated && json_is_array(group);
        bool ran_dry = ++best->passed == merge->k && merge->picks.count < merge->k;
        if ((dropped_list || ran_dry) && merge->group_counts.full.count > were_full)
            return true;
        if (!move_to(best, best->result->next, error))
            return false;
    }
    merge->stage = MERGE_DONE;
    return true;
}

static bool take_results(struct merge *merge, const cJSON *const *answers, uint32_t shards,
                         struct error *error)
{
    struct offer *offers = calloc(shards, sizeof *offers);
    bool ok = offers || FAIL_MEMORY(error);
    for (uint32_t shard = 0; ok && shard < shards; shard++) {
        const cJSON *results = json_member(answers[shard], "results");
        if (answers[shard])
            ok = results ? move_to(&offers[shard], results->child, error) : refuse_answer(error);
    }
    ok = ok && merge_results(merge, offers, shards, error);
    free(offers);
    return ok;
}

bool merge_take_answers(struct merge *merge, const cJSON *const *answers, uint32_t shards,
                        struct error *error)
{
    const cJSON *own = merge->owner == NONE ? NULL : answers[merge->owner];
    if (json_member(own, "error")) {
        json_write_node(&merge->failure, own);
        merge->stage = MERGE_DONE;
        return !merge->failure.failed || FAIL_MEMORY(error);
    }
    if (merge->stage == MERGE_SEARCH)
        return take_results(merge, answers, shards, error);
    const cJSON *vector = json_member(own, "vector");
    if (!vector)
        return refuse_answer(error);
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

void merge_write_results(struct merge *merge, struct text *out)
{
    struct pick *picks = merge->picks.items;
    if (merge->picks.count > 1)
        qsort(picks, merge->picks.count, sizeof *picks, by_order);
    text_add(out, "[");
    for (size_t i = 0; i < merge->picks.count; i++) {
        text_add(out, i ? "," : "");
        text_append(out, merge->picked_text.bytes + picks[i].start, picks[i].json_length);
    }
    text_add(out, "]");
}
