/* One query on its way through the shards. Private to http/router/.
 *
 * Most take one round. One by id first fetches its vector from the id's shard, and one by ids the
 * sums of theirs. For group_by, shards pass over only what the merge would surely drop. If a
 * shard's results run out before the merge has enough, it asks again without the groups that are
 * full. */
#pragma once

#include "base/string_list.h"
#include "catalog/query/explain.h"
#include "catalog/query/group_counts.h"
#include "http/api/query.h"

enum merge_stage { MERGE_LOOKUP, MERGE_SEARCH, MERGE_DONE };

/* A result that has been chosen. Its JSON and then its id are in the merge's picked_text. */
struct pick {
    int64_t order;
    size_t start, json_length, id_length;
    const char *group; /* as JSON, or NULL */
};

/* What the shard of the id in `explain` has said. */
struct verdict {
    bool is_known, is_no_candidate;
    enum reason reason;
    int64_t order;
    const char *message, *score, *group; /* the last two as JSON, or NULL */
};

/* Starts zeroed. */
struct merge {
    const struct request *request; /* which must outlast this */
    struct vector_shape shape;
    enum merge_stage stage;
    uint32_t owner, explainer; /* the shards of its id and of that in `explain`, or NONE */
    uint32_t searches;         /* rounds so far */
    struct text vector;        /* of its id or ids, as JSON */
    struct error failure;      /* to stand in place of its answer, if it has a message */
    ARRAY(struct pick) picks;
    struct text picked_text, warnings;
    struct verdict verdict;
    struct group_counts group_counts;
    scalar_list groups;       /* of one result */
    struct string_list texts; /* that the counts, the picks and the verdict point into */
};

void merge_init(struct merge *merge, const struct request *request, struct vector_shape shape,
                uint32_t shards);
void merge_release(struct merge *merge);

/* Whether its present stage concerns the shard, and the query for that. */
bool merge_asks(const struct merge *merge, uint32_t shard);
void merge_write_query(const struct merge *merge, uint32_t shard, struct text *out);

/* Takes each shard's answer to that, or NULL where there is none, and moves on. */
bool merge_take_answers(struct merge *merge, const cJSON *const *answers, uint32_t shards,
                        struct error *error);

/* Leaves the answer's object open. */
bool merge_write_answer(struct merge *merge, struct text *out, struct error *error);

/* ---- For the files of the merge ---- */

/* Writes the node as JSON that lasts as long as the merge. A node of NULL gives NULL. */
bool merge_keep_json(struct merge *merge, const cJSON *node, const char **kept,
                     struct error *error);

/* `group` has been kept, or is NULL. */
bool merge_offer_group(struct merge *merge, const char *group, bool *taken, struct error *error);

static inline const char *pick_id(const struct merge *merge, const struct pick *pick)
{
    return merge->picked_text.bytes + pick->start + pick->json_length;
}

/* verdict.c. The first accepts NULL, and the second needs the picks in order. */
bool verdict_take(struct merge *merge, const cJSON *explanation, struct error *error);
bool verdict_write(struct merge *merge, struct text *out, struct error *error);
