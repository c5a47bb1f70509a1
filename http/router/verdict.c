/* `explain` through the router. The id's own shard knows the reasons that lie in the item. Those
 * that depend on the other results are worked out again from the merged ones. */
#include <string.h>

#include "http/api/remarks.h"
#include "http/router/merge.h"
#include "http/router/replies.h"

bool verdict_take(struct merge *merge, const cJSON *explanation, struct error *error)
{
    struct verdict *verdict = &merge->verdict;
    if (!explanation)
        return true;
    const char *reason = cJSON_GetStringValue(json_member(explanation, "reason"));
    const char *message = cJSON_GetStringValue(json_member(explanation, "message"));
    if (!reason || !message || !reason_names[verdict->reason = names_find(reason_names, reason)])
        return refuse_reply(error);
    if (!string_list_add(&merge->texts, message, strlen(message), error))
        return false;
    verdict->message = merge->texts.items[merge->texts.count - 1];
    verdict->is_known = true;
    verdict->is_no_candidate = cJSON_IsTrue(json_member(explanation, "is_no_candidate"));
    json_integer(json_member(explanation, "order"), &verdict->order);
    return merge_keep_json(merge, json_member(explanation, "score"), &verdict->score, error) &&
           merge_keep_json(merge, json_member(explanation, "group"), &verdict->group, error);
}

static bool find_rank(struct merge *merge, enum reason *reason, uint32_t *place,
                      struct error *error)
{
    const struct verdict *verdict = &merge->verdict;
    struct id id = id_of_node(merge->request->explain);
    bool has_room = true;
    group_counts_reset(&merge->group_counts, merge->request->query.group_limit);
    for (*place = 0; *place < merge->picks.count; ++*place) {
        const struct pick *pick = &merge->picks.items[*place];
        int by_id = id_order(pick_id(merge, pick), pick->id_length, id.bytes, id.length);
        if (by_id == 0) {
            *reason = REASON_RETURNED;
            return true;
        }
        if (pick->order < verdict->order || (pick->order == verdict->order && by_id > 0))
            break;
        if (!merge_offer_group(merge, pick->group, &has_room, error))
            return false;
    }
    if (!merge_offer_group(merge, verdict->group, &has_room, error))
        return false;
    bool is_outranked = *place >= merge->request->query.k || verdict->is_no_candidate;
    *reason = !has_room ? REASON_GROUP_BY : is_outranked ? REASON_OUTRANKED : REASON_MISSED;
    return true;
}

bool verdict_write(struct merge *merge, struct text *out, struct error *error)
{
    const struct verdict *verdict = &merge->verdict;
    enum reason reason = verdict->is_known ? verdict->reason : REASON_UNKNOWN;
    const char *message = verdict->is_known ? verdict->message : "Its shard is down.";
    uint32_t place = 0;
    if (reason == REASON_RETURNED || reason >= REASON_GROUP_BY) {
        message = NULL;
        if (!find_rank(merge, &reason, &place, error))
            return false;
    }
    begin_explanation(out, merge->request, reason, place, message);
    if (verdict->score)
        text_printf(out, ",\"score\":%s", verdict->score);
    text_add(out, "}");
    return true;
}
