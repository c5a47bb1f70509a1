/* One query on its way through the shards. Private to http/router/.
 *
 * Most take one round. One by id first fetches its vector from the id's shard. One with group_by
 * may need more, if the field holds lists: a shard can then have passed over an item for one that
 * the merge drops. The merge stops where that may be so, and asks again without the full groups. */
#pragma once

#include "catalog/query/group_counts.h"
#include "http/api/query.h"

enum ask_stage { ASK_LOOKUP, ASK_SEARCH, ASK_DONE };

/* Starts zeroed. */
struct ask {
    const cJSON *node; /* the query as it came, which must outlast this */
    enum ask_stage stage;
    uint32_t k, owner; /* the latter is the shard of its id, or NONE */
    bool allow_partial;
    struct text vector;  /* of its id, as JSON */
    struct text failure; /* JSON to stand in place of its answer */
    ARRAY(struct pick) picks;
    struct text words;
    struct tally tally;
    struct string_list groups; /* the values that the tally points into */
};

void ask_init(struct ask *ask, const cJSON *node, const struct request *request, uint32_t shards);
void ask_release(struct ask *ask);

/* The query for its present stage. */
void ask_write_query(const struct ask *ask, uint32_t shard, struct text *out);

/* Takes each shard's answer to that, or NULL where there is none, and moves on. */
bool ask_take_answers(struct ask *ask, const cJSON *const *answers, uint32_t shards,
                      struct error *error);

/* The list of results, with its brackets. */
void ask_write_results(struct ask *ask, struct text *out);
