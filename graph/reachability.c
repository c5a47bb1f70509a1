#include "graph/reachability.h"

#include "base/random.h"
#include "graph/edges.h"
#include "graph/rank.h"

enum {
    /* Taking the shallowest of a few keeps the tree low, and so the steps up it few. */
    PARENTS_COMPARED = 4,
    /* A rescue edge is of little use to other searches, so no row takes many. */
    ADOPTER_CHILDREN = 4,
};

/* The steps from `start` up to the root; NONE if the way passes `avoided`, is adrift, or is not
 * shorter than `limit`. */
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

bool anchor_find(struct graph *graph, uint32_t vertex)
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

bool anchor_spare(struct graph *graph, uint32_t from, uint32_t to)
{
    return *parent_of(graph, to) != from || anchor_find(graph, to);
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

/* The nearest anchored vertex with few children; failing that, one from further down the tree,
 * where every way ends in a leaf. */
static uint32_t choose_adopter(struct graph *graph, uint32_t orphan)
{
    uint32_t children[DEGREE], adopter = NONE;
    for (uint32_t i = 0; i < graph->walker.count; i++) {
        uint32_t near = graph->walker.beam[i].slot;
        bool roomy = list_children(graph, near, children) < ADOPTER_CHILDREN;
        if ((roomy || adopter == NONE) && depth(graph, near, orphan, NONE) != NONE) {
            if (roomy)
                return near;
            adopter = near;
        }
    }
    if (adopter == NONE)
        adopter = summary_of(graph)->root;
    for (uint32_t count; (count = list_children(graph, adopter, children)) >= ADOPTER_CHILDREN;)
        adopter = children[random_below(&graph->random, count)];
    return adopter;
}

/* Drops the longest edge that is not part of the tree. */
static void make_room(struct graph *graph, uint32_t vertex)
{
    struct candidate ranked[DEGREE];
    struct probe probe;
    space_probe_slot(&graph->space, vertex, &probe);
    neighbours_rank(graph, &probe, row_of(graph, vertex)->to, DEGREE, ranked);
    uint32_t last = DEGREE - 1;
    while (last > 0 && *parent_of(graph, ranked[last].slot) == vertex)
        last--;
    edge_remove(graph, vertex, ranked[last].slot);
}

static void rescue(struct graph *graph, uint32_t orphan)
{
    uint32_t adopter = choose_adopter(graph, orphan);
    if (row_of(graph, adopter)->count == DEGREE)
        make_room(graph, adopter);
    edge_add(graph, adopter, orphan);
    *parent_of(graph, orphan) = adopter;
    counter_add(&graph->counters.rescued, 1);
}

static bool settle(struct graph *graph, uint32_t vertex)
{
    if (summary_of(graph)->root != NONE)
        return *parent_of(graph, vertex) != NONE || anchor_find(graph, vertex);
    edit_summary(graph)->root = *parent_of(graph, vertex) = vertex;
    return true;
}

void anchor_secure(struct graph *graph, uint32_t vertex)
{
    if (settle(graph, vertex))
        return;
    struct probe probe;
    space_probe_slot(&graph->space, vertex, &probe);
    walk(graph, graph->back, &graph->walker, &probe, (struct width){DEGREE, DEGREE});
    rescue(graph, vertex);
}

void anchor_secure_from_beam(struct graph *graph, uint32_t vertex)
{
    if (!settle(graph, vertex))
        rescue(graph, vertex);
}
