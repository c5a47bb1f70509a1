#include "http/router/merge.h"

#include <stdlib.h>

#include "base/json/write.h"

/* A result that has been chosen. Its JSON and then its id are among the ask's words. */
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

void ask_init(struct ask *ask, const cJSON *node, const struct request *request, uint32_t shards)
{
    bool by_id = !request->query.vector;
    *ask = (struct ask){.node = node,
                        .stage = by_id ? ASK_LOOKUP : ASK_SEARCH,
                        .k = request->query.k,
                        .owner =
                            by_id ? shard_of(request->id.bytes, request->id.length, shards) : NONE,
                        .allow_partial = request->allow_partial};
    tally_reset(&ask->tally, request->query.group_limit);
}

void ask_release(struct ask *ask)
{
    text_free(&ask->vector);
    text_free(&ask->failure);
    array_free(&ask->picks);
    text_free(&ask->words);
    tally_release(&ask->tally);
    string_list_free(&ask->groups);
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

static void write_full_groups(const struct tally *tally, struct text *out)
{
    const struct scalar *full = tally->full.items;
    for (size_t i = 0; i < tally->full.count; i++) {
        text_add(out, i ? "," : "\"full_groups\":[");
        text_append(out, full[i].text, full[i].length);
    }
    text_add(out, tally->full.count ? "]," : "");
}

/* The id's own shard is asked by id, and so leaves it out. No other has it. */
void ask_write_query(const struct ask *ask, uint32_t shard, struct text *out)
{
    static const char *const for_lookup[] = {"id", "after", "timeout_ms", NULL};
    bool lookup = ask->stage == ASK_LOOKUP;
    text_add(out, lookup ? "{\"lookup\":true," : "{");
    for (const cJSON *member = ask->node->child; member; member = member->next) {
        if (!json_given(member) || (lookup && !is_one_of(member, for_lookup)))
            continue;
        if (shard != ask->owner && strcmp(member->string, "id") == 0) {
            text_add(out, "\"vector\":");
            text_append(out, ask->vector.bytes, ask->vector.length);
            text_add(out, ",");
        } else {
            write_member(out, member);
        }
    }
    write_full_groups(&ask->tally, out);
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

static bool is_picked(const struct ask *ask, size_t among, const struct id *id)
{
    const struct pick *picks = ask->picks.items;
    for (size_t i = 0; i < among; i++)
        if (id_order(ask->words.bytes + picks[i].start + picks[i].json_length, picks[i].id_length,
                     id->bytes, id->length) == 0)
            return true;
    return false;
}

static bool pick(struct ask *ask, const struct offer *offer, struct error *error)
{
    static const char *const public[] = {"id", "score", "similarity", "metadata", NULL};
    struct pick pick = {offer->order, ask->words.length, .id_length = offer->id.length};
    text_add(&ask->words, "{");
    for (const cJSON *member = offer->result->child; member; member = member->next)
        if (is_one_of(member, public))
            write_member(&ask->words, member);
    close_object(&ask->words);
    pick.json_length = ask->words.length - pick.start;
    text_append(&ask->words, offer->id.bytes, offer->id.length);
    array_push(&ask->picks, pick);
    return !(ask->words.failed || ask->picks.failed) || FAIL_MEMORY(error);
}

static bool offer_to_groups(struct ask *ask, const cJSON *group, bool *taken, struct error *error)
{
    struct text value = {0};
    json_write_node(&value, group);
    bool ok = (!value.failed || FAIL_MEMORY(error)) &&
              string_list_add(&ask->groups, value.bytes, value.length, error) &&
              tally_offer(&ask->tally, ask->groups.items[ask->groups.count - 1], taken, error);
    text_free(&value);
    return ok;
}

/* Leaves the stage as it is if another round is needed. Each such round has one more full group. */
static bool merge(struct ask *ask, struct offer *offers, uint32_t shards, struct error *error)
{
    size_t earlier = ask->picks.count, were_full = ask->tally.full.count;
    for (struct offer *best; ask->picks.count < ask->k && (best = best_of(offers, shards));) {
        const cJSON *group = json_member(best->result, "group");
        bool repeated = is_picked(ask, earlier, &best->id), taken = !repeated;
        if ((taken && group && !offer_to_groups(ask, group, &taken, error)) ||
            (taken && !pick(ask, best, error)))
            return false;
        bool dropped_list = !taken && !repeated && json_is_array(group);
        bool ran_dry = ++best->passed == ask->k && ask->picks.count < ask->k;
        if ((dropped_list || ran_dry) && ask->tally.full.count > were_full)
            return true;
        if (!move_to(best, best->result->next, error))
            return false;
    }
    ask->stage = ASK_DONE;
    return true;
}

static bool take_results(struct ask *ask, const cJSON *const *answers, uint32_t shards,
                         struct error *error)
{
    struct offer *offers = calloc(shards, sizeof *offers);
    bool ok = offers || FAIL_MEMORY(error);
    for (uint32_t shard = 0; ok && shard < shards; shard++) {
        const cJSON *results = json_member(answers[shard], "results");
        if (answers[shard])
            ok = results ? move_to(&offers[shard], results->child, error) : refuse_answer(error);
    }
    ok = ok && merge(ask, offers, shards, error);
    free(offers);
    return ok;
}

bool ask_take_answers(struct ask *ask, const cJSON *const *answers, uint32_t shards,
                      struct error *error)
{
    const cJSON *own = ask->owner == NONE ? NULL : answers[ask->owner];
    if (json_member(own, "error")) {
        json_write_node(&ask->failure, own);
        ask->stage = ASK_DONE;
        return !ask->failure.failed || FAIL_MEMORY(error);
    }
    if (ask->stage == ASK_SEARCH)
        return take_results(ask, answers, shards, error);
    const cJSON *vector = json_member(own, "vector");
    if (!vector)
        return refuse_answer(error);
    json_write_node(&ask->vector, vector);
    ask->stage = ASK_SEARCH;
    return !ask->vector.failed || FAIL_MEMORY(error);
}

/* Picks are in order, unless a later round has found what an earlier one missed. */
static int by_order(const void *left, const void *right)
{
    const struct pick *a = left, *b = right;
    return a->order != b->order ? (a->order > b->order ? -1 : 1) : (a->start < b->start ? -1 : 1);
}

void ask_write_results(struct ask *ask, struct text *out)
{
    struct pick *picks = ask->picks.items;
    if (ask->picks.count > 1)
        qsort(picks, ask->picks.count, sizeof *picks, by_order);
    text_add(out, "[");
    for (size_t i = 0; i < ask->picks.count; i++) {
        text_add(out, i ? "," : "");
        text_append(out, ask->words.bytes + picks[i].start, picks[i].json_length);
    }
    text_add(out, "]");
}
