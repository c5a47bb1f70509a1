/* The graph's memory. Private to graph/. */
#pragma once

#include "graph/cells/cells.h"
#include "graph/reverse.h"
#include "graph/search/beam_search.h"
#include "graph/serialise.h"
#include "graph/vectors/store.h"

enum {
    EF_CONSTRUCTION = 96,
    MAX_PRUNE_CANDIDATES = EF_CONSTRUCTION + PATH_LENGTH,
    MAX_PENDING = MAX_POOL_TASKS,
};

struct summary {
    uint32_t slots, vertices;
    uint32_t linked,
        hidden;          /* slots in the graph, duplicates included, and those of them not shown */
    uint32_t root;       /* every vertex can be reached from it; NONE in an empty graph */
    uint32_t code_set;   /* which of the store's two is in use */
    uint32_t generation; /* changes whenever a vertex comes or goes */
    uint32_t entry_point_count;
    uint32_t entry_points[MAX_ENTRY_POINTS]; /* a sample of the vertices, where searches start */
};

struct slot_state {
    bool shown : 1;
    bool has_duplicate : 1; /* as its row tells too, which a search is slower to fetch */
    uint8_t role : 2;
};

/* What only the writer knows about a slot. */
struct slot {
    uint32_t next;               /* in whichever queue holds it */
    uint32_t previous_duplicate; /* for ROLE_DUPLICATE */
    bool awaits_repair, released;
    bool stale; /* it is on the list of that name, which outlasts any one use of the slot */
};

struct queue {
    uint32_t first, last, count;
};

/* See recoding.h. */
struct recoding {
    bool under_way;
    uint32_t next_slot, stored, epochs_left;
    uint64_t random;
};

/* See self_search.c. */
struct self_searches {
    bool under_way;
    uint32_t next_slot;
    uint64_t changes;               /* since the last pass began */
    uint32_t misses, misses_before; /* in this pass and the one that it follows up */
};

/* See pending.h. */
struct pending {

    struct pool *pool;
    struct view *view;  /* that the plans are made in */
    struct beam *beams; /* the helpers' */
    struct insert_plan *plans;
    uint32_t next_new_slot; /* or NONE if there is none to prefault */
    uint32_t beam_count, count, slots[MAX_PENDING];
};

struct graph {
    struct beam beam;        /* the writer's */
    struct table by_content; /* the writer's: vertices by the hash of their vector */
    struct mirror rows, states, summary;
    struct vector_store store;
    struct cells cells;

    /* The writer's. */
    struct view *back, *front;
    struct region slots;
    struct region parents; /* see reachability.h */
    struct reverse reverse;
    struct queue hidden, retired_this_epoch, retired_last_epoch, free;
    struct region stale; /* for STRATEGY_GLOBAL: vertices whose edges are to be chosen again */
    uint32_t stale_count;
    enum strategy strategy;
    uint32_t mask_percent;
    struct recoding recoding;
    struct self_searches self_searches;
    struct pending pending;
    uint32_t capacity, max_slots;
    uint64_t random;
    struct graph_counters counters;
};

/* It does not follow later edits of the row. */
static inline const struct row *row_of(const struct graph *graph, uint32_t slot)
{
    return mirror_get(&graph->rows, slot);
}

static inline struct row *edit_row(struct graph *graph, uint32_t slot)
{
    return mirror_edit(&graph->rows, slot);
}

static inline const struct summary *summary_of(const struct graph *graph)
{
    return mirror_get(&graph->summary, 0);
}

static inline struct summary *edit_summary(struct graph *graph)
{
    return mirror_edit(&graph->summary, 0);
}

static inline struct slot *slot_of(const struct graph *graph, uint32_t slot)
{
    return (struct slot *)graph->slots.base + slot;
}

static inline uint32_t *parent_of(const struct graph *graph, uint32_t slot)
{
    return (uint32_t *)graph->parents.base + slot;
}

static inline const struct slot_state *state_in(const struct graph *graph, const struct view *view,
                                                uint32_t slot)
{
    return view_get(view, &graph->states, slot);
}

static inline bool is_shown(const struct graph *graph, const struct view *view, uint32_t slot)
{
    return state_in(graph, view, slot)->shown;
}

static inline struct slot_state *edit_state(struct graph *graph, uint32_t slot)
{
    return mirror_edit(&graph->states, slot);
}

static inline enum role role_of(const struct graph *graph, uint32_t slot)
{
    return ((const struct slot_state *)graph->states.back)[slot].role;
}

static inline void set_role(struct graph *graph, uint32_t slot, enum role role)
{
    edit_state(graph, slot)->role = role & 3U;
}

/* For a number that may be no slot at all. */
static inline bool has_role(const struct graph *graph, uint32_t slot, enum role role)
{
    return slot < summary_of(graph)->slots && role_of(graph, slot) == role;
}

static inline bool is_linked(const struct graph *graph, uint32_t slot)
{
    return role_of(graph, slot) == ROLE_VERTEX || role_of(graph, slot) == ROLE_DUPLICATE;
}

/* For a checkpoint that is being loaded. Returns false. */
static inline bool slot_is_damaged(struct error *error, uint32_t slot, const char *what)
{
    return FAIL(error, ERROR_DAMAGED, "slot %u %s", slot, what);
}

/* The position of a slot in a list, or NONE. */
static inline uint32_t position_in(const uint32_t *slots, uint32_t count, uint32_t slot)
{
    for (uint32_t i = 0; i < count; i++)
        if (slots[i] == slot)
            return i;
    return NONE;
}
