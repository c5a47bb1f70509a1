/* The invariants of the graph, stated as code. */
#include <stdlib.h>

#include "graph/duplicates.h"
#include "graph/edges.h"

static bool broken(struct error *error, uint32_t slot, const char *what)
{
    return FAIL(error, ERROR_SYSTEM, "graph: slot %u %s", slot, what);
}

static bool check_edges(const struct graph *graph, uint32_t vertex, struct error *error)
{
    const struct row *row = row_of(graph, vertex);
    if (row->count > DEGREE || row->learnt > row->count)
        return broken(error, vertex, "has too many edges");
    for (uint32_t i = 0; i < row->count; i++) {
        if (!has_role(graph, row->to[i], ROLE_VERTEX))
            return broken(error, vertex, "has a dead edge");
        if (row->to[i] == vertex || position_in(row->to, i, row->to[i]) != NONE)
            return broken(error, vertex, "has a self edge or a double edge");
    }
    struct sources sources = edge_sources(graph, vertex);
    uint32_t count = 0;
    for (uint32_t source; (source = edge_next_source(graph, &sources)) != NONE; count++)
        if (!has_role(graph, source, ROLE_VERTEX) || !edge_exists(graph, source, vertex))
            return broken(error, vertex, "has a reverse edge with no edge behind it");
    return count == reverse_list_of(&graph->reverse, vertex)->all ||
           broken(error, vertex, "has miscounted the edges into it");
}

static bool check_duplicates(const struct graph *graph, uint32_t vertex, uint32_t *duplicates,
                             struct error *error)
{
    for (uint32_t previous = vertex, duplicate;
         (duplicate = row_of(graph, previous)->duplicate) != NONE;
         previous = duplicate, ++*duplicates)
        if (!has_role(graph, duplicate, ROLE_DUPLICATE) ||
            slot_of(graph, duplicate)->previous_duplicate != previous ||
            !(row_of(graph, vertex)->has_near_copies || duplicates_equal(graph, vertex, duplicate)))
            return broken(error, vertex, "has a broken chain of duplicates");
    return true;
}

static bool check_slots(const struct graph *graph, struct error *error)
{
    uint32_t roles[ROLE_DUPLICATE + 1] = {0}, chained = 0, waiting = 0, shown = 0;
    uint64_t learnt = 0, edges = 0, reverse_edges = 0;
    for (uint32_t slot = 0; slot < graph_slots(graph); slot++) {
        const struct slot *state = slot_of(graph, slot);
        if (is_linked(graph, slot) && state_in(graph, graph->back, slot)->has_duplicate !=
                                          (row_of(graph, slot)->duplicate != NONE))
            return broken(error, slot, "is wrong about having a duplicate");
        if (is_linked(graph, slot) != (graph_shows(graph, slot) || state->awaits_repair))
            return broken(error, slot, "is shown but not linked, or hidden and forgotten");
        if (role_of(graph, slot) == ROLE_VERTEX &&
            !(check_edges(graph, slot, error) && check_duplicates(graph, slot, &chained, error)))
            return false;
        if (graph_shows(graph, slot) != (cell_of(&graph->cells, slot) != NONE))
            return broken(error, slot, "is shown and in no cell, or hidden and in one");
        roles[role_of(graph, slot)]++;
        shown += graph_shows(graph, slot);
        waiting += state->awaits_repair;
        edges += row_of(graph, slot)->count;
        learnt += row_of(graph, slot)->learnt;
        reverse_edges += reverse_list_of(&graph->reverse, slot)->all;
    }
    if (learnt != graph->counters.learnt_edges)
        return FAIL(error, ERROR_SYSTEM, "graph: the learnt edges are miscounted");
    if (edges != reverse_edges)
        return FAIL(error, ERROR_SYSTEM, "graph: the reverse graph has another number of edges");
    const struct summary *summary = summary_of(graph);
    uint32_t unused =
        graph->retired_this_epoch.count + graph->retired_last_epoch.count + graph->free.count;
    bool vertices_agree =
        roles[ROLE_VERTEX] == summary->vertices && roles[ROLE_VERTEX] == graph->by_content.count;
    bool duplicates_agree =
        roles[ROLE_DUPLICATE] == chained && roles[ROLE_VERTEX] + chained == summary->linked;
    bool queues_agree = roles[ROLE_FREE] == unused && waiting == graph->hidden.count;
    if (!vertices_agree || !duplicates_agree || !queues_agree ||
        shown != summary->linked - summary->hidden)
        return FAIL(error, ERROR_SYSTEM, "graph: a slot is lost or counted twice");
    return true;
}

/* Follows real edges from the root, and only those of the tree. */
static bool check_reachability(const struct graph *graph, struct error *error)
{
    const struct summary *summary = summary_of(graph);
    if (summary->vertices == 0 && summary->root == NONE)
        return true;
    if (!has_role(graph, summary->root, ROLE_VERTEX) ||
        *parent_of(graph, summary->root) != summary->root)
        return broken(error, summary->root, "is not a proper root");
    uint32_t *reached = malloc((summary->vertices + (size_t)1) * sizeof *reached), count = 0;
    if (!reached)
        return FAIL_MEMORY(error);
    reached[count++] = summary->root;
    for (uint32_t done = 0; done < count; done++) {
        const struct row *row = row_of(graph, reached[done]);
        for (uint32_t i = 0; i < row->count; i++)
            if (*parent_of(graph, row->to[i]) == reached[done])
                reached[count++] = row->to[i];
    }
    free(reached);
    return count == summary->vertices ||
           FAIL(error, ERROR_SYSTEM, "graph: %u vertices cannot be reached",
                summary->vertices - count);
}

bool graph_check(const struct graph *graph, struct error *error)
{
    const struct summary *summary = summary_of(graph);
    for (uint32_t i = 0; i < summary->entry_point_count; i++)
        if (!has_role(graph, summary->entry_points[i], ROLE_VERTEX))
            return broken(error, summary->entry_points[i], "is an entry point but no vertex");
    return check_slots(graph, error) && check_reachability(graph, error) &&
           cells_check(&graph->cells, error);
}
