#include "graph/reachability.h"

#include "base/random.h"
#include "graph/edges.h"
#include "graph/rank.h"

enum {
    /* Of a few possible parents, the one nearest the root is taken. That keeps the tree shallow,
     * and so depth() quick. */
    PARENTS_COMPARED = 4,
    /* An edge that only reconnects an orphan is of little use to searches, so no row takes many. */
    NEW_PARENT_MAX_CHILDREN = 4,
};

/* The number of steps from `start` up to the root. NONE if the way passes `avoided`, ends at an
 * orphan, or is not shorter than `limit`. */
static uint32_t depth(const struct graph *graph, uint32_t start, uint32_t avoided, uint32_t limit)
{
    for (uint32_t steps = 0; steps < limit && start != avoided && start != NONE; steps++) {
        uint32_t parent = *parent_of(graph, start);
        if (parent == start)
            return steps;
        start = parent;
    }
    return NONE;
}

bool reachability_find_parent(struct graph *graph, uint32_t vertex)
{
    uint32_t *parent = parent_of(graph, vertex), best = NONE, best_depth = NONE, compared = 0;
    struct sources sources = edge_sources(graph, vertex);
    for (uint32_t source;
         compared < PARENTS_COMPARED && (source = edge_next_source(graph, &sources)) != NONE;) {
        uint32_t steps = source == *parent ? NONE : depth(graph, source, vertex, best_depth);
        if (steps != NONE) {
            best = source;
            best_depth = steps;
        }
        compared += best != NONE;
    }
    if (best != NONE)
        *parent = best;
    return best != NONE;
}

bool reachability_release_edge(struct graph *graph, uint32_t from, uint32_t to)
{
    return *parent_of(graph, to) != from || reachability_find_parent(graph, to);
}

static uint32_t list_children(const struct graph *graph, uint32_t vertex, uint32_t children[DEGREE])
{
    const struct row *row = row_of(graph, vertex);
    uint32_t count = 0;
    for (uint32_t i = 0; i < row->count; i++)
        if (*parent_of(graph, row->to[i]) == vertex)
            children[count++] = row->to[i];
    return count;
}

/* The nearest reachable vertex with few children. Failing that, it goes down the tree until it
 * meets one, as it must at a leaf. */
static uint32_t choose_new_parent(struct graph *graph, uint32_t orphan)
{
    uint32_t children[DEGREE], new_parent = NONE;
    for (uint32_t i = 0; i < graph->beam.count; i++) {
        uint32_t near = graph->beam.candidates[i].slot;
        bool has_room = list_children(graph, near, children) < NEW_PARENT_MAX_CHILDREN;
        if ((has_room || new_parent == NONE) && depth(graph, near, orphan, NONE) != NONE) {
            if (has_room)
                return near;
            new_parent = near;
        }
    }
    if (new_parent == NONE)
        new_parent = summary_of(graph)->root;
    for (uint32_t count;
         (count = list_children(graph, new_parent, children)) >= NEW_PARENT_MAX_CHILDREN;)
        new_parent = children[random_below(&graph->random, count)];
    return new_parent;
}

/* Drops the longest edge that is not part of the tree. */
static void make_room(struct graph *graph, uint32_t vertex)
{
    struct candidate ranked[DEGREE];
    struct encoded_query encoded;
    store_encode_slot(&graph->store, vertex, &encoded);
    rank_by_distance(graph, &encoded, row_of(graph, vertex)->to, DEGREE, ranked);
    uint32_t last = DEGREE - 1;
    while (last > 0 && *parent_of(graph, ranked[last].slot) == vertex)
        last--;
    edge_remove(graph, vertex, ranked[last].slot);
}

static void reconnect(struct graph *graph, uint32_t orphan)
{
    uint32_t new_parent = choose_new_parent(graph, orphan);
    if (row_of(graph, new_parent)->count == DEGREE)
        make_room(graph, new_parent);
    edge_add(graph, new_parent, orphan);
    *parent_of(graph, orphan) = new_parent;
    counter_add(&graph->counters.reconnected, 1);
}

static bool attach_by_existing_edge(struct graph *graph, uint32_t vertex)
{
    if (summary_of(graph)->root != NONE)
        return *parent_of(graph, vertex) != NONE || reachability_find_parent(graph, vertex);
    edit_summary(graph)->root = *parent_of(graph, vertex) = vertex;
    return true;
}

void reachability_ensure(struct graph *graph, uint32_t vertex)
{
    if (attach_by_existing_edge(graph, vertex))
        return;
    struct encoded_query encoded;
    store_encode_slot(&graph->store, vertex, &encoded);
    beam_search(graph, graph->back, &graph->beam, &encoded, (struct beam_size){DEGREE, DEGREE});
    reconnect(graph, vertex);
}
