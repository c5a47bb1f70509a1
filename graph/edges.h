/* Single edges, kept in step in the graph and the reverse graph. */
#pragma once

#include "graph/layout.h"

static inline bool edge_exists(const struct graph *graph, uint32_t from, uint32_t to)
{
    const struct row *row = row_of(graph, from);
    return position_in(row->to, row->count, to) != NONE;
}

/* The row has room, and the edge is new. */
static inline void edge_add(struct graph *graph, uint32_t from, uint32_t to)
{
    struct row *row = edit_row(graph, from);
    row->to[row->count++] = to;
    reverse_add(&graph->reverse, to, from);
}

/* The edge exists. If it was `to`'s anchor, the caller must find it another. */
static inline void edge_remove(struct graph *graph, uint32_t from, uint32_t to)
{
    struct row *row = edit_row(graph, from);
    uint32_t place = position_in(row->to, row->count, to);
    row->to[place] = row->to[--row->count];
    reverse_remove(&graph->reverse, to, from);
}
