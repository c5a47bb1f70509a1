/* What the merge of results and the verdict on an explained item both keep. */
#include "base/json/write.h"
#include "http/router/merge.h"

bool merge_keep_json(struct merge *merge, const cJSON *node, const char **kept, struct error *error)
{
    *kept = NULL;
    if (!node)
        return true;
    struct text json = {0};
    json_write_node(&json, node);
    bool ok = json.failed ? FAIL_MEMORY(error)
                          : string_list_add(&merge->texts, json.bytes, json.length, error);
    text_free(&json);
    *kept = ok ? merge->texts.items[merge->texts.count - 1] : NULL;
    return ok;
}

bool merge_offer_group(struct merge *merge, const char *group, bool *taken, struct error *error)
{
    array_clear(&merge->groups);
    if (group)
        scalar_list_add(&merge->groups, group);
    return group_counts_offer(&merge->group_counts, &merge->groups, taken, error);
}
