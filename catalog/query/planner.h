/* The nearest items that meet a condition: plans the search, and hands it to the graph. Private to
 * catalog/. */
#pragma once

#include "catalog/layout.h"
#include "catalog/query/group_counts.h"
#include "graph/search/search.h"

typedef ARRAY(uint64_t) bitmap_words;

struct reader {
    struct catalog *catalog;
    struct view *view;
    struct searcher *searcher;
    int64_t now;
    const struct need *need;
    bitmap_words barred;  /* a bit for each slot that is ruled out; empty if none is */
    bitmap_words bitmaps; /* for cover.h */
    struct tally tally;
    struct hit hits[MAX_CANDIDATES];
    struct result candidates[MAX_CANDIDATES], chosen[MAX_K];
};

struct need {
    const float *vector;
    const struct item *left_out; /* or NULL */
    const struct clause *clause; /* an ALL, or NULL */
    uint32_t k, ef;
    bool exact, hurried;
};

/* Rules an item out until `reader->barred` is cleared. */
bool nearest_bar(struct reader *reader, const struct item *item, struct error *error);

/* Fills `reader->hits`. The count is NONE if a hurried search gave up. */
bool nearest_find(struct reader *reader, const struct need *need, uint32_t *count,
                  struct error *error);

static inline const struct item *item_at(const struct reader *reader, uint32_t slot)
{
    return item_in(reader->view, &reader->catalog->by_slot, slot);
}
