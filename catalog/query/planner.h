/* The query planner: finds the nearest items that meet a filter, by post-filtering a beam search or
 * by pre-filtering with the index. Private to catalog/. */
#pragma once

#include "catalog/layout.h"
#include "catalog/query/browse.h"
#include "catalog/query/group_counts.h"
#include "graph/search/search.h"

enum { CANDIDATES_PER_GROUPED = 3 };

typedef ARRAY(uint64_t) bitmap_words;

struct reader {
    struct catalog *catalog;
    struct view *view;
    struct searcher *searcher;
    int64_t now;
    struct budget budget;
    bool (*may_go_on)(void *context);
    void *supervisor;

    const struct knn_request *request;
    bitmap_words excluded; /* a bit for each slot that is ruled out; empty if none is */
    bitmap_words bitmaps;  /* for filter/bitmap.h */
    struct group_counts group_counts;
    scalar_list groups; /* of one item */
    ARRAY(struct listed) listed;
    float vector[MAX_DIM];
    struct hit hits[MAX_CANDIDATES];
    struct result candidates[MAX_CANDIDATES], chosen[CANDIDATES_PER_GROUPED * MAX_K];
};

struct knn_request {
    const float *vector;
    const struct item *query_item; /* or NULL */
    const struct clause *clause;   /* an ALL, or NULL */
    uint32_t k, ef;
    bool exact, on_event_loop;
    const struct metadata *context; /* or NULL */
};

/* Rules an item out until `reader->excluded` is cleared. */
bool planner_exclude(struct reader *reader, const struct item *item, struct error *error);

/* Fills `reader->hits`. The count is NONE if a search on the event loop gave up. */
bool planner_search(struct reader *reader, const struct knn_request *request, uint32_t *count,
                    struct error *error);

/* These go by the request's clause and context alone. The subset lasts until the next is asked for,
 * and has all the shown items that qualify, and perhaps more. */
bool planner_qualifies(struct reader *reader, const struct knn_request *request,
                       const struct item *item);
bool planner_find_subset(struct reader *reader, const struct knn_request *request,
                         struct subset *subset, struct error *error);

static inline const struct item *item_at(const struct reader *reader, uint32_t slot)
{
    return item_in(reader->view, &reader->catalog->by_slot, slot);
}
