/* Where a search went u -> p -> v and p is deleted, the strategies differ in what u gets instead:
 *
 *   pure    Nothing.
 *   local   An edge to the nearest v that it has no edge to.
 *   global  All new edges, from a search, as if it were inserted again. That waits until no
 *           deletion does, so that a vertex that loses several edges is redone once.
 *   splice  Edges both ways with the nearest v that none of its shorter edges already occludes.
 *   mask    The same as splice, but p stays until too much of the graph is hidden.
 *
 *       u --> p --> v1        u <--> v2       In this splice v1 is nearer to u,
 *       |     |               |               but u reaches it through s.
 *       s     v2              s ---> v1
 *
 * A splice tries the nearest six v. It also offers two more in-edges to each v that is left with
 * under three. Under all strategies, whatever is left with no way in is given one. */
#include "graph/repair.h"

#include "graph/edges.h"
#include "graph/entry_points.h"
#include "graph/insert.h"
#include "graph/prune.h"
#include "graph/rank.h"
#include "graph/reachability.h"

const char *const strategy_names[] = {"splice", "global", "local", "mask", "pure", NULL};

enum {
    SPLICE_TRIES = 6,
    FEW_SOURCES = 3, /* a vertex left with fewer in-edges is hard to find... */
    NEW_SOURCES = 2, /* ...and gets this many more */
    UPHILL_EDGES = 3,
};

static void add_repair_edge(struct graph *graph, uint32_t from, uint32_t to)
{
    if (prune_offer_edge(graph, from, to))
        counter_add(&graph->counters.repair_edges, 1);
}

/* The row without that vertex. A vertex's distance to itself is below the quantisation error, so
 * ranking it would force a read of its stored vector. */
static struct row without(struct row row, uint32_t vertex)
{
    uint32_t place = position_in(row.to, row.count, vertex);
    if (place != NONE)
        row.to[place] = row.to[--row.count];
    return row;
}

static void splice(struct graph *graph, uint32_t source, const struct row *targets)
{
    const struct row *row = row_of(graph, source);
    struct candidate options[DEGREE], edges[DEGREE];
    struct encoded_query encoded;
    store_encode_slot(&graph->store, source, &encoded);
    rank_by_distance(graph, &encoded, targets->to, targets->count, options);
    rank_by_distance(graph, &encoded, row->to, row->count, edges);

    uint32_t shorter[DEGREE], shorter_count = 0;
    for (uint32_t i = 0, tries = 0; i < targets->count && tries < SPLICE_TRIES; i++) {
        if (edge_exists(graph, source, options[i].slot))
            continue;
        tries++;
        for (; shorter_count < row->count && edges[shorter_count].distance <= options[i].distance;
             shorter_count++)
            shorter[shorter_count] = edges[shorter_count].slot;
        if (!prune_is_occluded(graph, shorter, shorter_count, options[i])) {
            add_repair_edge(graph, source, options[i].slot);
            add_repair_edge(graph, options[i].slot, source);
            return;
        }
    }
}

/* Under inner product, a search moves towards long vectors. Splices choose near vectors, so over
 * time they would remove the edges that lead to long ones. The source therefore also gets an edge
 * to the target with which it has the highest product, if that is among the highest in its row. */
static void splice_uphill(struct graph *graph, uint32_t source, const struct row *targets)
{
    const struct row *row = row_of(graph, source);
    if (row->count == DEGREE)
        return;
    float options[DEGREE + 4], edges[DEGREE + 4];
    struct encoded_query encoded;
    store_encode_slot(&graph->store, source, &encoded);
    encoded_use_inner_product(&encoded);
    store_estimate(&graph->store, &encoded, targets->to, targets->count, 0, options);
    store_estimate(&graph->store, &encoded, row->to, row->count, 0, edges);

    uint32_t best = NONE, steeper = 0;
    for (uint32_t i = 0; i < targets->count; i++)
        if ((best == NONE || options[i] < options[best]) &&
            !edge_exists(graph, source, targets->to[i]))
            best = i;
    if (best == NONE)
        return;
    for (uint32_t i = 0; i < row->count; i++)
        steeper += edges[i] < options[best];
    if (steeper < UPHILL_EDGES)
        add_repair_edge(graph, source, targets->to[best]);
}

/* Offers edges between a vertex and the nearest `count` of `others` that it has none with. */
static void link_nearest(struct graph *graph, uint32_t vertex, const struct row *others,
                         uint32_t count, bool inward)
{
    struct candidate ranked[DEGREE];
    struct encoded_query encoded;
    store_encode_slot(&graph->store, vertex, &encoded);
    rank_by_distance(graph, &encoded, others->to, others->count, ranked);
    for (uint32_t i = 0; i < others->count && count > 0; i++) {
        uint32_t from = inward ? ranked[i].slot : vertex, to = inward ? vertex : ranked[i].slot;
        if (!edge_exists(graph, from, to)) {
            add_repair_edge(graph, from, to);
            count--;
        }
    }
}

static void mark_stale(struct graph *graph, uint32_t vertex)
{
    if (!slot_of(graph, vertex)->stale)
        ((uint32_t *)graph->stale.base)[graph->stale_count++] = vertex;
    slot_of(graph, vertex)->stale = true;
}

bool repair_stale(struct graph *graph)
{
    if (!graph->stale_count)
        return false;
    uint32_t slot = ((uint32_t *)graph->stale.base)[--graph->stale_count];
    slot_of(graph, slot)->stale = false;
    if (role_of(graph, slot) == ROLE_VERTEX) {
        insert_again(graph, slot);
        counter_add(&graph->counters.repair_edges, row_of(graph, slot)->count);
    }
    return true;
}

/* Everything that the repair will read is far apart in memory, so it is asked for early. */
static void prefetch_neighbour(const struct graph *graph, uint32_t vertex)
{

    store_prefetch(&graph->store, vertex);
    store_prefetch_fine(&graph->store, vertex);
}

static void drop_out_edges(struct graph *graph, uint32_t vertex, const struct row *targets)
{
    for (uint32_t i = 0; i < targets->count; i++)
        edge_prefetch(graph, targets->to[i]);
    for (uint32_t i = 0; i < targets->count; i++) {
        prefetch_neighbour(graph, targets->to[i]);
        edge_remove(graph, vertex, targets->to[i]);
        if (*parent_of(graph, targets->to[i]) == vertex)
            *parent_of(graph, targets->to[i]) = NONE;
    }
}

static void repair_neighbourhood(struct graph *graph, uint32_t vertex, const struct row *targets)
{
    bool splices = graph->strategy == STRATEGY_SPLICE || graph->strategy == STRATEGY_MASK;
    for (uint32_t source; (source = edge_any_source(graph, vertex)) != NONE;) {
        edge_remove(graph, source, vertex);
        const struct row others = without(*targets, source);
        if (splices)
            splice(graph, source, &others);
        else if (graph->strategy == STRATEGY_LOCAL)
            link_nearest(graph, source, &others, 1, false);
        else if (graph->strategy == STRATEGY_GLOBAL)
            mark_stale(graph, source);
        if (splices && graph->store.metric == METRIC_IP)
            splice_uphill(graph, source, &others);
    }
    for (uint32_t i = 0; splices && i < targets->count; i++) {
        if (reverse_list_of(&graph->reverse, targets->to[i])->all < FEW_SOURCES) {
            const struct row others = without(*targets, targets->to[i]);
            link_nearest(graph, targets->to[i], &others, NEW_SOURCES, true);
        }
    }
}

void repair_remove(struct graph *graph, uint32_t vertex)
{
    const struct row targets = *row_of(graph, vertex);
    set_role(graph, vertex, ROLE_STORED);
    entry_points_remove(graph, vertex);
    if (summary_of(graph)->root == vertex)
        edit_summary(graph)->root = NONE;
    *parent_of(graph, vertex) = NONE;
    drop_out_edges(graph, vertex, &targets);
    repair_neighbourhood(graph, vertex, &targets);

    /* One orphan's only way in may be through another, so all look for a parent among their
     * in-neighbours before any gets a new edge. */
    for (uint32_t i = 0; i < targets.count; i++)
        if (*parent_of(graph, targets.to[i]) == NONE)
            reachability_find_parent(graph, targets.to[i]);
    for (uint32_t i = 0; i < targets.count; i++)
        reachability_ensure(graph, targets.to[i]);
}
