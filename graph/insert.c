#include "graph/insert.h"

#include "graph/duplicates.h"
#include "graph/edges.h"
#include "graph/entry_points.h"
#include "graph/prune.h"
#include "graph/reachability.h"

static void search_around(struct graph *graph, uint32_t slot)
{
    struct encoded_query encoded;
    store_encode_slot(&graph->store, slot, &encoded);
    beam_search(graph, graph->back, &graph->beam, &encoded,
                (struct beam_size){EF_CONSTRUCTION, EF_CONSTRUCTION});
}

/* The candidates are the nearest vertices, and those that the search passed on its way to them. The
 * latter make the long edges that lead from one cluster to the next. */
static uint32_t choose_neighbours(struct graph *graph, uint32_t slot, uint32_t chosen[DEGREE])
{
    const struct beam *beam = &graph->beam;

    struct candidate ranked[MAX_PRUNE_CANDIDATES];
    uint32_t count = 0;
    for (uint32_t i = 0; i < beam->count; i++)
        if (beam->candidates[i].slot != slot)
            ranked[count++] = beam->candidates[i];
    for (uint32_t i = 0; i < beam->path_length; i++)
        if (beam->path[i].distance > beam->candidates[beam->count - 1].distance &&
            beam->path[i].slot != slot)
            candidates_insert(ranked, count++, beam->path[i]);
    return prune_select(graph, ranked, count, chosen);
}

static void link_both_ways(struct graph *graph, uint32_t vertex, const uint32_t *chosen,
                           uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        edge_prefetch(graph, chosen[i]);
    /* In this order, the only list of the reverse graph that changes is the vertex's own. */
    for (uint32_t i = 0; i < count; i++) {
        prune_offer_edge(graph, chosen[i], vertex);
        prune_offer_edge(graph, vertex, chosen[i]);
    }
}

void insert_vertex(struct graph *graph, uint32_t slot)
{
    search_around(graph, slot);
    if (duplicates_join_near(graph, slot, graph->beam.candidates, graph->beam.count))
        return;
    uint32_t chosen[DEGREE], count = choose_neighbours(graph, slot, chosen);
    set_role(graph, slot, ROLE_VERTEX);
    *parent_of(graph, slot) = NONE;
    link_both_ways(graph, slot, chosen, count);
    reachability_ensure_from_beam(graph, slot);
    entry_points_add(graph, slot);
}

void insert_again(struct graph *graph, uint32_t vertex)
{
    search_around(graph, vertex);
    uint32_t chosen[DEGREE], count = choose_neighbours(graph, vertex, chosen);
    prune_keep_only(graph, vertex, chosen, count);
    link_both_ways(graph, vertex, chosen, count);
}
