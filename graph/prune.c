#include "graph/prune.h"

#include "graph/edges.h"
#include "graph/rank.h"
#include "graph/reachability.h"

/* On squared distances, so Vamana would call it 1.05. */
#define ALPHA 1.1F

/* Pruning a row costs as much as a fifth of an insert. So a new vertex leaves room for edges from
 * later ones, and a row that does fill up is pruned with STRICT_ALPHA, which frees several
 * places. */
enum { FIRST_EDGES = 24 };
#define STRICT_ALPHA 1.0F

bool prune_is_occluded(const struct graph *graph, const uint32_t *shorter, uint32_t count,
                       struct candidate candidate)
{
    float distances[DEGREE + 4], bound = candidate.distance / ALPHA;
    struct encoded_query encoded;
    store_encode_slot(&graph->store, candidate.slot, &encoded);
    store_estimate(&graph->store, &encoded, shorter, count, 0, distances);
    bool occluded = false;
    for (uint32_t i = 0; i < count; i++)
        occluded |= distances[i] <= bound;
    return occluded;
}

/* Each edge taken strikes out the candidates that it occludes. */
static uint32_t robust_prune(const struct graph *graph, const struct candidate *ranked,
                             uint32_t count, float alpha, uint32_t max_edges, uint32_t *chosen)
{
    uint32_t slots[MAX_PRUNE_CANDIDATES], taken = 0;
    float bounds[MAX_PRUNE_CANDIDATES], distances[MAX_PRUNE_CANDIDATES + 4];
    for (uint32_t i = 0; i < count; i++) {
        slots[i] = ranked[i].slot;
        bounds[i] = ranked[i].distance / alpha;
        if (i < DEGREE)
            store_prefetch_fine(&graph->store, slots[i]);
    }
    while (count > 0 && taken < max_edges) {
        struct encoded_query encoded;
        chosen[taken++] = slots[0];
        store_encode_slot(&graph->store, slots[0], &encoded);
        store_estimate(&graph->store, &encoded, slots + 1, count - 1, 0, distances + 1);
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

uint32_t prune_select(const struct graph *graph, const struct candidate *ranked, uint32_t count,
                      uint32_t chosen[DEGREE])
{
    return robust_prune(graph, ranked, count, ALPHA, FIRST_EDGES, chosen);
}

static uint32_t list_dropped(const struct row *row, const uint32_t *kept, uint32_t count,
                             uint32_t dropped[DEGREE])
{
    uint32_t dropped_count = 0;
    for (uint32_t i = row->learnt; i < row->count; i++)
        if (position_in(kept, count, row->to[i]) == NONE)
            dropped[dropped_count++] = row->to[i];
    return dropped_count;
}

static void drop(struct graph *graph, uint32_t vertex, const uint32_t *dropped, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        edge_prefetch(graph, dropped[i]);
    for (uint32_t i = 0; i < count; i++)
        if (reachability_release_edge(graph, vertex, dropped[i]))
            edge_remove(graph, vertex, dropped[i]);
}

void prune_keep_only(struct graph *graph, uint32_t vertex, const uint32_t *kept, uint32_t count)
{
    uint32_t dropped[DEGREE];
    drop(graph, vertex, dropped, list_dropped(row_of(graph, vertex), kept, count, dropped));
}

void prune_plan(const struct graph *graph, uint32_t from, const struct row *row, uint32_t to,
                struct pruning *pruning)
{
    uint32_t all[DEGREE + 1], ordinary = DEGREE - row->learnt;
    struct candidate ranked[DEGREE + 1];
    memcpy(all, row->to + row->learnt, ordinary * sizeof *all);
    all[ordinary] = to;

    struct encoded_query encoded;
    store_encode_slot(&graph->store, from, &encoded);
    rank_by_distance(graph, &encoded, all, ordinary + 1, ranked);
    pruning->before = *row;
    uint32_t kept[DEGREE],
        count = robust_prune(graph, ranked, ordinary + 1, STRICT_ALPHA, ordinary, kept);
    pruning->favours_edge = position_in(kept, count, to) != NONE;
    pruning->dropped_count = list_dropped(row, kept, count, pruning->dropped);
}

bool prune_offer_planned_edge(struct graph *graph, uint32_t from, uint32_t to,
                              const struct pruning *plan)
{
    if (from == to || edge_exists(graph, from, to))
        return false;
    if (row_of(graph, from)->count == DEGREE) {
        struct pruning fresh;
        if (!plan || memcmp(&plan->before, row_of(graph, from), sizeof plan->before) != 0) {
            prune_plan(graph, from, row_of(graph, from), to, &fresh);
            plan = &fresh;
        }
        drop(graph, from, plan->dropped, plan->dropped_count);
        if (row_of(graph, from)->count == DEGREE || !plan->favours_edge)
            return false;
    }
    edge_add(graph, from, to);
    return true;
}

bool prune_offer_edge(struct graph *graph, uint32_t from, uint32_t to)
{
    return prune_offer_planned_edge(graph, from, to, NULL);
}
