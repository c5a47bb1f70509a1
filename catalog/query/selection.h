/* Selects a query's results from scored candidates, which each source offers best first. The daemon
 * offers what its searches have found, and the router what its shards have sent:
 *
 *   while ((source = selection_next_source(selection)) != NONE)
 *       if it has another candidate, selection_offer() that; or else selection_drop_source()
 *
 * The selection is greedy, so a candidate that it has passed over can never be taken later. When a
 * source's candidates run out, the caller can therefore search again, without the results and the
 * full groups. */
#pragma once

#include "catalog/query/diversity.h"
#include "catalog/query/group_counts.h"
#include "catalog/query/query.h"

/* Why an item is a result, or is none. The first that applies is given. */
enum reason {
    REASON_RETURNED,
    REASON_UNKNOWN,
    REASON_EXPIRED,
    REASON_SCHEDULED,
    REASON_JOIN,
    REASON_EXCLUDED,
    REASON_FILTER,
    REASON_TARGETING,
    REASON_NO_SCORE,
    REASON_MIN_SCORE,
    /* The rest depend on the other results. */
    REASON_GROUP_BY,
    REASON_DIVERSITY,
    REASON_OUTRANKED,
    REASON_MISSED,
};

/* Starts zeroed. It borrows the query, and what the results point to. */
struct selection {
    const struct query *query;
    ARRAY(struct result) results;
    uint32_t counted; /* towards k */

    uint32_t next_source;
    uint32_t taken_from[MAX_SOURCES];
    unsigned dropped_sources; /* a bit for each */
    index_table by_id;        /* of the results, if there are several sources */

    struct group_counts group_counts[MAX_GROUPINGS];
    scalar_list groups[MAX_GROUPINGS]; /* of the latest candidate */
    struct diversity diversity;
};

bool selection_begin(struct selection *selection, const struct query *query, size_t dim,
                     struct error *error);

/* The source that the next place goes to. NONE once there are k results, or no source is left. */
static inline uint32_t selection_next_source(const struct selection *selection)
{
    return selection->next_source;
}

/* Takes the candidate, and gives REASON_RETURNED; or gives the reason for passing over it, which is
 * REASON_EXCLUDED if another source has given it. Only a diverse query needs its vector. */
bool selection_offer(struct selection *selection, const struct result *candidate,
                     const float *vector, enum reason *reason, struct error *error);

/* The next source has nothing left. */
void selection_drop_source(struct selection *selection);

/* How many of the places that are left should go to the source, by its share. */
uint32_t selection_places_for(const struct selection *selection, uint32_t source);

/* Puts one source's results in order, since a later round may have found what an earlier one
 * missed. Merged results stay as they are. */
void selection_sort(struct selection *selection);

/* The place of the result with that id, or NONE. */
uint32_t selection_find(const struct selection *selection, const char *id, size_t id_length);

/* For a candidate that was not taken: the place that it would have had, and REASON_MISSED if
 * neither groups nor diversity stood in its way there. `scores` has its score in each source, or
 * NaN. Nothing more may be offered afterwards. */
bool selection_rank(struct selection *selection, const struct result *candidate,
                    const float *vector, const double *scores, uint32_t *place, enum reason *reason,
                    struct error *error);

/* The first grouping that has no room for the latest candidate, or NONE. */
uint32_t selection_full_grouping(const struct selection *selection);

/* Gives back any large buffers, and keeps the results. */
void selection_trim(struct selection *selection);
void selection_release(struct selection *selection);

/* How many candidates nearly always hold that many results, though some are passed over. */
uint32_t candidates_for(const struct query *query, uint32_t results);

/* Of two struct result, the better first. It suits qsort(). */
int result_order(const void *left, const void *right);

/* Replaces the list by the result's values in one of the query's groupings. */
void result_groups(const struct query *query, const struct result *result, uint32_t grouping,
                   scalar_list *groups);

bool is_under_min_score(const struct query *query, double score);
