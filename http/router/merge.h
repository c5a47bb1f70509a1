/* One query on its way through the shards. Private to http/router/.
 *
 * Most take one round. One by id first fetches its vector from the id's shard. One with group_by
 * may need more, if the field holds lists: a shard can then have passed over an item for one that
 * the merge drops. The merge stops where that may be so, and asks again without the full groups. */
#pragma once

#include "catalog/query/group_counts.h"
#include "http/api/query.h"

enum merge_stage { MERGE_LOOKUP, MERGE_SEARCH, MERGE_DONE };

/* Starts zeroed. */
struct merge {
    const cJSON *node; /* the query as it came, which must outlast this */
    enum merge_stage stage;
    uint32_t k, owner; /* the latter is the shard of its id, or NONE */
    bool allow_partial;
    struct text vector;  /* of its id, as JSON */
    struct text failure; /* JSON to stand in place of its answer */
    ARRAY(struct pick) picks;
    struct text picked_text;
    struct group_counts group_counts;
    struct string_list groups; /* the values that the counts point into */
};

void merge_init(struct merge *merge, const cJSON *node, const struct request *request,
                uint32_t shards);
void merge_release(struct merge *merge);

/* The query for its present stage. */
void merge_write_query(const struct merge *merge, uint32_t shard, struct text *out);

/* Takes each shard's answer to that, or NULL where there is none, and moves on. */
bool merge_take_answers(struct merge *merge, const cJSON *const *answers, uint32_t shards,
                        struct error *error);

/* The list of results, with its brackets. */
void merge_write_results(struct merge *merge, struct text *out);
