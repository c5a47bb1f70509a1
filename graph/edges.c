#include "graph/edges.h"

void edge_add(struct graph *graph, uint32_t from, uint32_t to)
{
    struct row *row = edit_row(graph, from);
    row->to[row->count++] = to;
    reverse_list_of(&graph->reverse, to)->all++;
    if (edge_exists(graph, to, from))
        reverse_remove(&graph->reverse, from, to);
    else
        reverse_add(&graph->reverse, to, from);
}

void edge_remove(struct graph *graph, uint32_t from, uint32_t to)
{
    struct row *row = edit_row(graph, from);
    uint32_t place = position_in(row->to, row->count, to);
    if (place < row->learnt) {
        row->learnt--;
        memmove(row->to + place, row->to + place + 1, (row->learnt - place) * sizeof *row->to);
        place = row->learnt;
        graph->counters.learnt_edges--;
    }
    row->to[place] = row->to[--row->count];
    reverse_list_of(&graph->reverse, to)->all--;
    if (edge_exists(graph, to, from))
        reverse_add(&graph->reverse, from, to);
    else
        reverse_remove(&graph->reverse, to, from);
}

void edge_mark_learnt(struct graph *graph, uint32_t from, uint32_t to)
{
    uint32_t place = position_in(row_of(graph, from)->to, row_of(graph, from)->count, to);
    if (place + 1 == row_of(graph, from)->learnt)
        return;
    struct row *row = edit_row(graph, from);
    if (place < row->learnt) {
        memmove(row->to + place, row->to + place + 1, (row->learnt - place - 1) * sizeof *row->to);
    } else {
        row->to[place] = row->to[row->learnt++];
        graph->counters.learnt_edges++;
    }
    row->to[row->learnt - 1] = to;
}

void edges_restore(struct graph *graph, uint32_t from, uint32_t one_way)
{
    const struct row *row = row_of(graph, from);
    uint32_t with_partner = row->count;
    for (; one_way; one_way &= one_way - 1) {
        uint32_t to = row->to[__builtin_ctz(one_way)];
        reverse_list_of(&graph->reverse, to)->all++;
        reverse_add(&graph->reverse, to, from);
        with_partner--;
    }
    reverse_list_of(&graph->reverse, from)->all += with_partner;
}

struct sources edge_sources(const struct graph *graph, uint32_t vertex)
{
    return (struct sources){reverse_sources(&graph->reverse, vertex), vertex, 0};
}

uint32_t edge_next_source(const struct graph *graph, struct sources *sources)
{
    const struct row *row = row_of(graph, sources->vertex);
    uint32_t source = reverse_next(&sources->one_way);
    for (; source == NONE && sources->place < row->count; sources->place++)
        if (edge_exists(graph, row->to[sources->place], sources->vertex))
            source = row->to[sources->place];
    return source;
}

uint32_t edge_any_source(const struct graph *graph, uint32_t vertex)
{
    struct sources sources = edge_sources(graph, vertex);
    return edge_next_source(graph, &sources);
}
