/* Top-k queries on a snapshot of the graph. Each thread has a searcher of its own. */
#pragma once

#include "base/budget.h"
#include "graph/graph.h"
#include "graph/search/subset.h"

struct searcher;

struct graph_query {
    const float *vector;
    uint32_t k;
    uint32_t ef; /* about how many of the nearest vertices the search expands */
    bool exact;
    bool on_event_loop;    /* give up rather than begin what would take a millisecond or more */
    struct budget *budget; /* charging it may yield the view */
    bool selective;        /* `accepts` may refuse more than a few */
    double
        selectivity; /* about what share of the shown slots it accepts; 0 rules out a beam search */
    /* Shown slots, among them all that it accepts. Without it, only a beam search is possible. */
    const struct subset *subset;
    /* Whether a shown slot may be returned, and which of two with the same score comes first. */
    bool (*accepts)(const void *context, uint32_t slot);
    bool (*precedes)(const void *context, uint32_t a, uint32_t b);
    /* The slot will be asked about soon. Each stage may read what the one before has fetched. */
    void (*prefetch_slot)(const void *context, uint32_t slot, unsigned stage);
    unsigned prefetch_stages;
    const void *context;
};

struct hit {
    double score;
    uint32_t slot;
};

struct searcher *searcher_create(const struct graph *graph, struct error *error);
void searcher_destroy(struct searcher *searcher);

/* Fills `hits` with the best min(k, acceptable) slots, best first, or gives up with a count of
 * NONE. It uses a beam search while that promises to be quicker than scanning the subset. The view
 * has been entered, and may yield. */
bool graph_search(struct searcher *searcher, struct view *view, const struct graph_query *query,
                  struct hit *hits, uint32_t *count, struct error *error);

/* What a search would give the slot. */
double graph_score(struct searcher *searcher, const struct view *view, const float *query,
                   uint32_t slot);

/* How many slots a snapshot shows, and how many it has. */
struct shown {
    uint32_t count, slots;
};

struct shown graph_shown(const struct graph *graph, const struct view *view);

/* How many distances its searches have estimated from codes, as a measure of work. */
uint64_t searcher_distances(const struct searcher *searcher);
