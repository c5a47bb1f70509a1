/* Checks the restored rows, and makes from them what only the writer needs: the reverse graph, the
 * spanning tree, the chains of duplicates and the table of vertices. All threads take part. */
#include <stdlib.h>
#include <sys/param.h>

#include "graph/duplicates.h"
#include "graph/edges.h"

/* What is read at random is asked for this many vertices early. */
enum { ROWS_AHEAD = 8, LISTS_AHEAD = 4 };

enum { SEEN_BITS = 1024 };

static_assert(DEGREE <= 32, "a row's edges are the bits of a word");

struct link_restore {
    struct graph *graph;
    uint32_t slots;
    uint32_t *one_way; /* for each slot, a bit for each of its edges that has no partner */
    uint32_t *reached; /* the vertices, in breadth-first order */
    uint32_t reached_count, duplicate_count;
    _Atomic uint32_t with_wrong_edge; /* a slot, or NONE */
    uint32_t with_broken_chain;       /* likewise */
};

/* Loading edits the rows in place, so none is in the journal. */
static const struct row *restored_row(const struct graph *graph, uint32_t slot)
{
    return (const struct row *)graph->rows.back + slot;
}

/* ---- Rows, a part of the slots to each task ---- */

/* A Bloom filter spares most edges the search among those before them. */
static bool has_double_edge(const struct row *row)
{
    uint64_t seen[SEEN_BITS / 64] = {0};
    for (uint32_t i = 0; i < row->count; i++) {
        uint64_t *word = &seen[row->to[i] % SEEN_BITS / 64], bit = UINT64_C(1) << row->to[i] % 64;
        if (*word & bit && position_in(row->to, i, row->to[i]) != NONE)
            return true;
        *word |= bit;
    }
    return false;
}

/* The targets of the `next` row are prefetched one by one, between the tests of this row's. */
static bool check_row(struct link_restore *restore, uint32_t slot, const struct row *next)
{
    const struct graph *graph = restore->graph;
    const struct row *row = restored_row(graph, slot);
    uint32_t one_way = 0, slots = restore->slots;
    for (uint32_t i = 0; i < MAX(row->count, next->count); i++) {
        if (i < next->count && next->to[i] < slots) {
            const char *ahead = (const char *)restored_row(graph, next->to[i]);
            __builtin_prefetch(ahead);
            __builtin_prefetch(ahead + CACHE_LINE);
        }
        if (i >= row->count)
            continue;
        if (row->to[i] >= slots || row->to[i] == slot)
            return false;
        one_way |= (uint32_t)!row_has(restored_row(graph, row->to[i]), slot) << i;
    }

    /* A slot that is no vertex has no edges, so only the target of a one-way edge can be one. */
    restore->one_way[slot] = one_way;
    for (; one_way; one_way &= one_way - 1)
        if (role_of(graph, row->to[__builtin_ctz(one_way)]) != ROLE_VERTEX)
            return false;
    return !has_double_edge(row);
}

static void check_rows(void *context, uint32_t first, uint32_t end)
{
    struct link_restore *restore = context;
    for (uint32_t slot = first; slot < end; slot++)
        if (!check_row(restore, slot, restored_row(restore->graph, MIN(slot + 1, end - 1))))
            restore->with_wrong_edge = slot;
}

/* ---- Four structures, one to each task ---- */

static void restore_reverse_graph(struct link_restore *restore)
{
    struct graph *graph = restore->graph;
    uint32_t slots = restore->slots;
    for (uint32_t slot = 0; slot < slots; slot++) {
        uint32_t ahead = slot + LISTS_AHEAD;
        for (uint32_t left = ahead < slots ? restore->one_way[ahead] : 0; left; left &= left - 1) {
            uint32_t target = restored_row(graph, ahead)->to[__builtin_ctz(left)];
            __builtin_prefetch(reverse_list_of(&graph->reverse, target));
        }
        edges_restore(graph, slot, restore->one_way[slot]);
    }
}

/* Goes breadth first from the root, which gives the lowest tree there is. */
static void restore_spanning_tree(struct link_restore *restore)
{
    const struct graph *graph = restore->graph;
    uint32_t *reached = restore->reached, count = 0, root = summary_of(graph)->root;
    if (root != NONE) {
        *parent_of(graph, root) = root;
        reached[count++] = root;
    }
    for (uint32_t done = 0; done < count; done++) {
        if (done + ROWS_AHEAD < count)
            prefetch(restored_row(graph, reached[done + ROWS_AHEAD]), sizeof(struct row));
        const struct row *row = restored_row(graph, reached[done]);
        for (uint32_t i = 0; i < row->count; i++) {
            if (*parent_of(graph, row->to[i]) == NONE) {
                *parent_of(graph, row->to[i]) = reached[done];
                reached[count++] = row->to[i];
            }
        }
    }
    restore->reached_count = count;
}

static void restore_table(struct link_restore *restore)
{
    struct graph *graph = restore->graph;
    table_expect(&graph->by_content, summary_of(graph)->vertices);
    for (uint32_t slot = 0; slot < restore->slots; slot++)
        if (role_of(graph, slot) == ROLE_VERTEX)
            duplicates_register(graph, slot);
}

static bool restore_chain(struct link_restore *restore, uint32_t vertex)
{
    struct graph *graph = restore->graph;
    for (uint32_t previous = vertex, duplicate;
         (duplicate = restored_row(graph, previous)->duplicate) != NONE; previous = duplicate) {
        if (!has_role(graph, duplicate, ROLE_DUPLICATE) ||
            slot_of(graph, duplicate)->previous_duplicate != NONE)
            return false;
        slot_of(graph, duplicate)->previous_duplicate = previous;
        restore->duplicate_count++;
        if (!duplicates_equal(graph, vertex, duplicate))
            ((struct row *)mirror_edit_unused(&graph->rows, vertex))->has_near_copies = true;
    }
    return true;
}

static void restore_duplicates(struct link_restore *restore)
{
    for (uint32_t slot = 0; slot < restore->slots; slot++)
        if (role_of(restore->graph, slot) == ROLE_VERTEX && !restore_chain(restore, slot))
            restore->with_broken_chain = slot;
}

/* None of these reads what another writes. The longest come first. */
static void (*const structures[])(struct link_restore *) = {
    restore_reverse_graph, restore_spanning_tree, restore_table, restore_duplicates};

static void restore_structure(void *context, uint32_t index, unsigned)
{
    structures[index](context);
}

static bool restore_all(struct link_restore *restore, struct error *error)
{
    struct graph *graph = restore->graph;
    struct pool_ranges checking = {restore->slots, check_rows, restore};
    pool_begin_ranges(graph->pending.pool, &checking);
    pool_await_ranges(graph->pending.pool, &checking);
    if (restore->with_wrong_edge != NONE)
        return slot_is_damaged(error, restore->with_wrong_edge, "has a dead, double or self edge");

    struct pool_loop loop = {COUNT_OF(structures), restore_structure, restore};
    pool_begin(graph->pending.pool, &loop);
    pool_await(graph->pending.pool, &loop, loop.count);
    if (restore->with_broken_chain != NONE)
        return slot_is_damaged(error, restore->with_broken_chain,
                               "has a broken chain of duplicates");
    uint32_t lost = summary_of(graph)->linked - restore->reached_count - restore->duplicate_count;
    return lost == 0 || FAIL(error, ERROR_DAMAGED, "%u vectors cannot be reached", lost);
}

bool graph_restore_links(struct graph *graph, const struct graph_outline *outline,
                         struct error *error)
{
    if (outline->root != NONE && !has_role(graph, outline->root, ROLE_VERTEX))
        return slot_is_damaged(error, outline->root, "is the root but no vertex");
    for (uint32_t i = 0; i < outline->entry_point_count; i++)
        if (!has_role(graph, outline->entry_points[i], ROLE_VERTEX) ||
            position_in(outline->entry_points, i, outline->entry_points[i]) != NONE)
            return slot_is_damaged(error, outline->entry_points[i], "is no proper entry point");
    struct summary *summary = edit_summary(graph);
    summary->generation++;
    summary->hidden = summary->linked;
    summary->root = outline->root;
    summary->entry_point_count = outline->entry_point_count;
    memcpy(summary->entry_points, outline->entry_points, sizeof summary->entry_points);

    size_t bytes = (summary->slots + (size_t)1) * sizeof(uint32_t);
    struct link_restore restore = {.graph = graph,
                                   .slots = summary->slots,
                                   .one_way = malloc(bytes),
                                   .reached = malloc(bytes),
                                   .with_wrong_edge = NONE,
                                   .with_broken_chain = NONE};
    bool ok =
        restore.one_way && restore.reached ? restore_all(&restore, error) : FAIL_MEMORY(error);
    free(restore.one_way);
    free(restore.reached);
    return ok;
}
