#include "graph/neighbours.h"

#include "graph/anchor.h"
#include "graph/edges.h"

/* How much nearer "clearly nearer" is, on squared distances. Inner products have no zero to scale
 * from, so they go without. */
#define SLACK 1.1F

void neighbours_rank(const struct graph *graph, uint32_t from, const uint32_t *slots,
                     uint32_t count, struct candidate *ranked)
{
    float distances[DEGREE + 1];
    for (uint32_t i = 0; i < count; i++)
        space_prefetch(&graph->space, slots[i]);
    struct probe probe = space_probe_slot(&graph->space, from);
    space_estimate(&graph->space, &probe, slots, count, distances);
    for (uint32_t i = 0; i < count; i++)
        candidates_insert(ranked, i, (struct candidate){distances[i], slots[i]});
}

bool neighbours_cover(const struct graph *graph, const uint32_t *shorter, uint32_t count,
                      struct candidate candidate)
{
    float bound =
        graph->space.metric == METRIC_IP ? candidate.distance : candidate.distance / SLACK;
    struct probe probe = space_probe_slot(&graph->space, candidate.slot);
    for (uint32_t first = 0; first < count; first += 4) {
        float distances[4];
        uint32_t group = count - first < 4 ? count - first : 4;
        space_estimate(&graph->space, &probe, shorter + first, group, distances);
        for (uint32_t i = 0; i < group; i++)
            if (distances[i] <= bound)
                return true;
    }
    return false;
}

uint32_t neighbours_select(const struct graph *graph, const struct candidate *ranked,
                           uint32_t count, uint32_t chosen[DEGREE])
{
    uint32_t taken = 0;
    for (uint32_t i = 0; i < count && taken < DEGREE; i++)
        if (!neighbours_cover(graph, chosen, taken, ranked[i]))
            chosen[taken++] = ranked[i].slot;
    return taken;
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
        neighbours_rank(graph, from, all, DEGREE + 1, ranked);
        uint32_t taken = neighbours_select(graph, ranked, DEGREE + 1, chosen);
        for (uint32_t i = 0; i < DEGREE; i++)
            if (position_in(chosen, taken, all[i]) == NONE && anchor_spare(graph, from, all[i]))
                edge_remove(graph, from, all[i]);
        if (row->count == DEGREE || position_in(chosen, taken, to) == NONE)
            return false;
    }
    edge_add(graph, from, to);
    return true;
}
