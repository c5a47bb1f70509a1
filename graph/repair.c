/* The splice repair. Where a walk went u -> p -> v and p is deleted, u is linked with one of the
 * v: the nearest that none of u's shorter edges already covers.
 *
 *       u --> p --> v1        u <--> v2       v1 is nearer to u,
 *       |     |               |               but u reaches it through s
 *       s     v2              s ---> v1
 *
 * It needs no search, only distances among vertices that the deletion touches anyway. */
#include "graph/repair.h"

#include "graph/anchor.h"
#include "graph/edges.h"
#include "graph/entries.h"
#include "graph/neighbours.h"

enum {
    SPLICE_TRIES = 6,
    FEW_SOURCES = 3, /* a vertex left with fewer in-edges is hard to find... */
    NEW_SOURCES = 2, /* ...and gets this many more */
};

static void mend(struct graph *graph, uint32_t from, uint32_t to)
{
    if (neighbours_offer(graph, from, to))
        counter_add(&graph->counters.repair_edges, 1);
}

static void splice(struct graph *graph, uint32_t source, const struct row *targets)
{
    const struct row *row = row_of(graph, source);
    struct candidate options[DEGREE], edges[DEGREE];
    neighbours_rank(graph, source, targets->to, targets->count, options);
    neighbours_rank(graph, source, row->to, row->count, edges);

    uint32_t shorter[DEGREE], shorter_count = 0;
    for (uint32_t i = 0, tries = 0; i < targets->count && tries < SPLICE_TRIES; i++) {
        if (options[i].slot == source || edge_exists(graph, source, options[i].slot))
            continue;
        tries++;
        for (; shorter_count < row->count && edges[shorter_count].distance <= options[i].distance;
             shorter_count++)
            shorter[shorter_count] = edges[shorter_count].slot;
        if (!neighbours_cover(graph, shorter, shorter_count, options[i])) {
            mend(graph, source, options[i].slot);
            mend(graph, options[i].slot, source);
            return;
        }
    }
}

static void feed_from_siblings(struct graph *graph, uint32_t target, const struct row *siblings)
{
    struct candidate ranked[DEGREE];
    neighbours_rank(graph, target, siblings->to, siblings->count, ranked);
    for (uint32_t i = 0, offers = 0; i < siblings->count && offers < NEW_SOURCES; i++) {
        if (ranked[i].slot != target && !edge_exists(graph, ranked[i].slot, target)) {
            mend(graph, ranked[i].slot, target);
            offers++;
        }
    }
}

void repair_remove(struct graph *graph, uint32_t vertex)
{
    const struct row targets = *row_of(graph, vertex);
    slot_of(graph, vertex)->role = ROLE_STORED;
    entries_remove(graph, vertex);
    if (summary_of(graph)->root == vertex)
        edit_summary(graph)->root = NONE;
    *parent_of(graph, vertex) = NONE;
    for (uint32_t i = 0; i < targets.count; i++) {
        edge_remove(graph, vertex, targets.to[i]);
        if (*parent_of(graph, targets.to[i]) == vertex)
            *parent_of(graph, targets.to[i]) = NONE;
    }

    for (uint32_t source; (source = reverse_any(&graph->reverse, vertex)) != NONE;) {
        edge_remove(graph, source, vertex);
        splice(graph, source, &targets);
    }
    for (uint32_t i = 0; i < targets.count; i++)
        if (reverse_count(&graph->reverse, targets.to[i]) < FEW_SOURCES)
            feed_from_siblings(graph, targets.to[i], &targets);

    /* One orphan's only way in may be through another, so all try before any is rescued. */
    for (uint32_t i = 0; i < targets.count; i++)
        if (*parent_of(graph, targets.to[i]) == NONE)
            anchor_find(graph, targets.to[i]);
    for (uint32_t i = 0; i < targets.count; i++)
        anchor_secure(graph, targets.to[i]);
}
