#include "graph/prune.h"

#include "graph/edges.h"
#include "graph/rank.h"
#include "graph/reachability.h"

/* How much nearer "clearly nearer" is, on squared distances. */
#define SLACK 1.1F

/* Pruning a row costs as much as a fifth of an insert. So a new vertex leaves room for edges from
 * later ones, and a row that does fill up is pruned without slack, which frees several places. */
enum { FIRST_EDGES = 24 };
#define NO_SLACK 1.0F

bool neighbours_cover(const struct graph *graph, const uint32_t *shorter, uint32_t count,
                      struct candidate candidate)
{
    float distances[DEGREE + 4], bound = candidate.distance / SLACK;
    struct probe probe;
    space_probe_slot(&graph->space, candidate.slot, &probe);
    space_estimate(&graph->space, &probe, shorter, count, 0, distances);
    bool covered = false;
    for (uint32_t i = 0; i < count; i++)
        covered |= distances[i] <= bound;
    return covered;
}

/* Each edge taken strikes out the candidates that it covers. */
static uint32_t choose(const struct graph *graph, const struct candidate *ranked, uint32_t count,
                       float slack, uint32_t most, uint32_t *chosen)
{
    uint32_t slots[MAX_PROSPECTS], taken = 0;
    float bounds[MAX_PROSPECTS], distances[MAX_PROSPECTS + 4];
    for (uint32_t i = 0; i < count; i++) {
        slots[i] = ranked[i].slot;
        bounds[i] = ranked[i].distance / slack;
        if (i < DEGREE)
            space_prefetch_probe(&graph->space, slots[i]);
    }
    while (count > 0 && taken < most) {
        struct probe probe;
        chosen[taken++] = slots[0];
        space_probe_slot(&graph->space, slots[0], &probe);
        space_estimate(&graph->space, &probe, slots + 1, count - 1, 0, distances + 1);
        uint32_t left = 0;
        for (uint32_t i = 1; i < count; i++) {
            bool open = distances[i] > bounds[i];
            slots[left] = slots[i];
            bounds[left] = bounds[i];
            left += open;
        }
        count = left;
    }
    return taken;
}

uint32_t neighbours_select(const struct graph *graph, const struct candidate *ranked,
                           uint32_t count, uint32_t chosen[DEGREE])
{
    return choose(graph, ranked, count, SLACK, FIRST_EDGES, chosen);
}

void neighbours_keep_only(struct graph *graph, uint32_t vertex, const uint32_t *kept,
                          uint32_t count)
{
    const struct row *row = row_of(graph, vertex);
    uint32_t dropped[DEGREE], dropped_count = 0;
    for (uint32_t i = 0; i < row->count; i++) {
        if (position_in(kept, count, row->to[i]) == NONE) {
            dropped[dropped_count++] = row->to[i];
            edge_prefetch(graph, row->to[i]);
        }
    }
    for (uint32_t i = 0; i < dropped_count; i++)
        if (anchor_spare(graph, vertex, dropped[i]))
            edge_remove(graph, vertex, dropped[i]);
}

bool neighbours_offer(struct graph *graph, uint32_t from, uint32_t to)
{
    const struct row *row = row_of(graph, from);
    if (from == to || edge_exists(graph, from, to))
        return false;
    if (row->count == DEGREE) {
        uint32_t all[DEGREE + 1], chosen[DEGREE];
        struct candidate ranked[DEGREE + 1];
        memcpy(all, row->to, sizeof row->to);
        all[DEGREE] = to;
        struct probe probe;
        space_probe_slot(&graph->space, from, &probe);
        neighbours_rank(graph, &probe, all, DEGREE + 1, ranked);
        uint32_t taken = choose(graph, ranked, DEGREE + 1, NO_SLACK, DEGREE, chosen);
        neighbours_keep_only(graph, from, chosen, taken);
        if (row->count == DEGREE || position_in(chosen, taken, to) == NONE)
            return false;
    }
    edge_add(graph, from, to);
    return true;
}
