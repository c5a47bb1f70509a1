#include "graph/insert.h"

#include "graph/edges.h"
#include "graph/entry_points.h"
#include "graph/prune.h"
#include "graph/reachability.h"

/* The candidates are the nearest vertices, and those that the walk passed on its way to them. The
 * latter make the long edges that lead from one cluster to the next. */
static uint32_t choose_neighbours(struct graph *graph, uint32_t slot, uint32_t chosen[DEGREE])
{
    struct walker *walker = &graph->walker;
    struct probe probe;
    space_probe_slot(&graph->space, slot, &probe);
    walk(graph, graph->back, walker, &probe, (struct width){BUILD_WIDTH, BUILD_WIDTH});

    struct candidate ranked[MAX_PROSPECTS];
    uint32_t count = 0;
    for (uint32_t i = 0; i < walker->count; i++)
        if (walker->beam[i].slot != slot)
            ranked[count++] = walker->beam[i];
    for (uint32_t i = 0; i < walker->route_length; i++)
        if (walker->route[i].distance > walker->beam[walker->count - 1].distance &&
            walker->route[i].slot != slot)
            candidates_insert(ranked, count++, walker->route[i]);
    return neighbours_select(graph, ranked, count, chosen);
}

static void link_both_ways(struct graph *graph, uint32_t vertex, const uint32_t *chosen,
                           uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        edge_prefetch(graph, chosen[i]);
    /* In this order, the only list of the reverse graph that changes is the vertex's own. */
    for (uint32_t i = 0; i < count; i++) {
        neighbours_offer(graph, chosen[i], vertex);
        neighbours_offer(graph, vertex, chosen[i]);
    }
}

void insert_vertex(struct graph *graph, uint32_t slot)
{
    uint32_t chosen[DEGREE], count = choose_neighbours(graph, slot, chosen);
    set_role(graph, slot, ROLE_VERTEX);
    *parent_of(graph, slot) = NONE;
    link_both_ways(graph, slot, chosen, count);
    anchor_secure_from_beam(graph, slot);
    entries_add(graph, slot);
}

void insert_again(struct graph *graph, uint32_t vertex)
{
    uint32_t chosen[DEGREE], count = choose_neighbours(graph, vertex, chosen);
    neighbours_keep_only(graph, vertex, chosen, count);
    link_both_ways(graph, vertex, chosen, count);
}
