/* Single edges, and who points at whom.
 *
 * Most edges have a partner in the other direction, and then a vertex's own row already names the
 * source. So the reverse graph lists only the edges that have none. Private to graph/. */
#pragma once

#include "graph/layout.h"

/* With no early exit, so that it is a few vector compares and no mispredicted branch. */
static inline bool row_has(const struct row *row, uint32_t to)
{
    int32_t found = 0, count = (int32_t)row->count;
    for (int32_t i = 0; i < DEGREE; i++)
        found |= -(row->to[i] == to) & -(i < count);
    return found != 0;
}

static inline bool edge_exists(const struct graph *graph, uint32_t from, uint32_t to)
{
    return row_has(row_of(graph, from), to);
}

/* What changing an edge to or from the vertex reads. */
static inline void edge_prefetch(const struct graph *graph, uint32_t vertex)
{
    prefetch(row_of(graph, vertex), sizeof(struct row));
    __builtin_prefetch(reverse_list_of(&graph->reverse, vertex));
    __builtin_prefetch(parent_of(graph, vertex));
}

/* The row has room, and the edge is new. */
void edge_add(struct graph *graph, uint32_t from, uint32_t to);

/* The edge exists. If `from` was the parent of `to`, the caller must find it another. */
void edge_remove(struct graph *graph, uint32_t from, uint32_t to);

/* The edge exists. It becomes the most lately used of the row's learnt edges. */
void edge_mark_learnt(struct graph *graph, uint32_t from, uint32_t to);

static inline bool edge_is_learnt(const struct graph *graph, uint32_t from, uint32_t to)
{
    return position_in(row_of(graph, from)->to, row_of(graph, from)->learnt, to) != NONE;
}

/* Accounts for the edges in a restored row. `one_way` has a bit for each that has no partner. */
void edges_restore(struct graph *graph, uint32_t from, uint32_t one_way);

/* Goes through the vertices that point at one. Any change to its edges ends the cursor. */
struct sources {
    struct reverse_cursor one_way;
    uint32_t vertex, place;
};

struct sources edge_sources(const struct graph *graph, uint32_t vertex);

/* Returns NONE at the end. */
uint32_t edge_next_source(const struct graph *graph, struct sources *sources);

/* A source, or NONE. This is quickest once the vertex has no edges out. */
uint32_t edge_any_source(const struct graph *graph, uint32_t vertex);
