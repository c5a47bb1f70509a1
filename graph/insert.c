#include "graph/insert.h"

#include "graph/duplicates.h"
#include "graph/edges.h"
#include "graph/entry_points.h"
#include "graph/prune.h"
#include "graph/reachability.h"

static void search_around(const struct graph *graph, struct view *view, struct beam *beam,
                          uint32_t slot, const uint32_t *earlier, uint32_t earlier_count)
{
    struct encoded_query encoded;
    float distances[MAX_PENDING + 4];
    store_encode_slot(&graph->store, slot, &encoded);
    beam_search(graph, view, beam, &encoded, (struct beam_size){EF_CONSTRUCTION, EF_CONSTRUCTION});
    store_estimate(&graph->store, &encoded, earlier, earlier_count, 0, distances);
    for (uint32_t i = 0; i < earlier_count; i++) {
        if (beam->count < EF_CONSTRUCTION)
            beam->count++;
        else if (distances[i] >= beam->candidates[beam->count - 1].distance)
            continue;
        candidates_insert(beam->candidates, beam->count - 1,
                          (struct candidate){distances[i], earlier[i]});
    }
}

/* The candidates are the nearest vertices, and those that the search passed on its way to them. The
 * latter make the long edges that lead from one cluster to the next. */
static uint32_t choose_neighbours(const struct graph *graph, const struct beam *beam, uint32_t slot,
                                  uint32_t chosen[DEGREE])
{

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

void insert_plan(const struct graph *graph, struct view *view, struct beam *beam, uint32_t slot,
                 const uint32_t *earlier, uint32_t earlier_count, struct insert_plan *plan)
{
    search_around(graph, view, beam, slot, earlier, earlier_count);
    plan->near_copy_of = duplicates_find_near(graph, slot, beam->candidates, beam->count);
    plan->count =
        plan->near_copy_of == NONE ? choose_neighbours(graph, beam, slot, plan->neighbours) : 0;

    plan->pruned = 0;
    for (uint32_t i = 0, used = 0; i < plan->count; i++) {
        const struct row *row = view_get(view, &graph->rows, plan->neighbours[i]);
        if (row->count == DEGREE) {
            prune_plan(graph, plan->neighbours[i], row, slot, &plan->prunings[used++]);
            plan->pruned |= UINT32_C(1) << i;
        }
    }
}

static void prefetch_for_linking(const struct graph *graph, const struct insert_plan *plan)
{
    for (uint32_t i = 0; i < plan->count; i++)
        edge_prefetch(graph, plan->neighbours[i]);
    for (int i = 0; i < __builtin_popcount(plan->pruned); i++)
        for (uint32_t j = 0; j < plan->prunings[i].dropped_count; j++)
            edge_prefetch(graph, plan->prunings[i].dropped[j]);
}

static void link_both_ways(struct graph *graph, uint32_t vertex, const struct insert_plan *plan)
{
    const struct pruning *next = plan->prunings;
    prefetch_for_linking(graph, plan);
    /* In this order, the only list of the reverse graph that changes is the vertex's own. */
    for (uint32_t i = 0; i < plan->count; i++) {
        prune_offer_planned_edge(graph, plan->neighbours[i], vertex,
                                 plan->pruned >> i & 1 ? next++ : NULL);
        prune_offer_edge(graph, vertex, plan->neighbours[i]);
    }
}

bool insert_link(struct graph *graph, uint32_t slot, const struct insert_plan *plan)
{
    bool holds = plan->near_copy_of == NONE || role_of(graph, plan->near_copy_of) == ROLE_VERTEX;
    for (uint32_t i = 0; i < plan->count; i++)
        holds &= role_of(graph, plan->neighbours[i]) == ROLE_VERTEX;
    if (!holds)
        return false;
    if (plan->near_copy_of != NONE) {
        duplicates_join_near(graph, slot, plan->near_copy_of);
        return true;
    }
    set_role(graph, slot, ROLE_VERTEX);
    *parent_of(graph, slot) = NONE;
    link_both_ways(graph, slot, plan);

    reachability_ensure(graph, slot);
    entry_points_add(graph, slot);
    return true;
}

void insert_vertex(struct graph *graph, uint32_t slot)
{
    struct insert_plan plan;
    insert_plan(graph, graph->back, &graph->beam, slot, NULL, 0, &plan);
    insert_link(graph, slot, &plan);
}

void insert_again(struct graph *graph, uint32_t vertex)
{
    struct insert_plan plan;
    search_around(graph, graph->back, &graph->beam, vertex, NULL, 0);
    plan.count = choose_neighbours(graph, &graph->beam, vertex, plan.neighbours);
    plan.pruned = 0;
    prune_keep_only(graph, vertex, plan.neighbours, plan.count);
    link_both_ways(graph, vertex, &plan);
}
