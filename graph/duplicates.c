#include "graph/duplicates.h"

#include "base/hash.h"
#include "graph/edges.h"
#include "graph/entry_points.h"

#define NEARER_THAN_THE_REST 1e-6F /* on squared distances */

enum { MIN_COMPARED = 16 }; /* so that a few outliers are not taken for the rest */

bool duplicates_equal(const struct graph *graph, uint32_t a, uint32_t b)
{
    union packed_vector rooms[2];
    return memcmp(store_packed(&graph->store, a, &rooms[0]),
                  store_packed(&graph->store, b, &rooms[1]),
                  store_vector_bytes(&graph->store)) == 0;
}

static uint32_t hash_of(const struct graph *graph, uint32_t slot)
{
    union packed_vector room;
    return hash_bytes(store_packed(&graph->store, slot, &room), store_vector_bytes(&graph->store));
}

void duplicates_register(struct graph *graph, uint32_t vertex)
{
    table_add(&graph->by_content, hash_of(graph, vertex), vertex);
}

static void chain(struct graph *graph, uint32_t previous, uint32_t next)
{
    edit_row(graph, previous)->duplicate = next;
    edit_state(graph, previous)->has_duplicate = next != NONE;
    if (next != NONE)
        slot_of(graph, next)->previous_duplicate = previous;
}

static void attach(struct graph *graph, uint32_t vertex, uint32_t slot)
{
    /* The newest goes first. It is the likeliest to last, and so the best successor to the
     * vertex. */
    chain(graph, slot, row_of(graph, vertex)->duplicate);
    chain(graph, vertex, slot);
    set_role(graph, slot, ROLE_DUPLICATE);
}

/* Being near for its length is not enough, or data with a large common offset would become one
 * chain. It must also be far nearer than most of the other vertices around it. */
uint32_t duplicates_find_near(const struct graph *graph, uint32_t slot,
                              const struct candidate *nearest, uint32_t count)
{
    bool is_near = count >= MIN_COMPARED &&
                   nearest[0].distance <= NEARER_THAN_THE_REST * nearest[count / 2].distance &&
                   store_are_near_copies(&graph->store, nearest[0].slot, slot);
    return is_near ? nearest[0].slot : NONE;
}

void duplicates_join_near(struct graph *graph, uint32_t slot, uint32_t vertex)
{
    table_remove(&graph->by_content, slot);
    for (uint32_t next; slot != NONE; slot = next) {
        next = row_of(graph, slot)->duplicate;
        attach(graph, vertex, slot);
    }
    edit_row(graph, vertex)->has_near_copies = true;
}

bool duplicates_join(struct graph *graph, uint32_t slot)
{
    struct table *table = &graph->by_content;
    uint32_t hash = hash_of(graph, slot);
    for (uint32_t vertex = table_first(table, graph->back, hash); vertex != NONE;
         vertex = table_next(table, graph->back, vertex)) {
        if (duplicates_equal(graph, vertex, slot)) {
            attach(graph, vertex, slot);

            return true;
        }
    }
    table_add(table, hash, slot);
    return false;
}

static void hand_over(struct graph *graph, uint32_t old, uint32_t successor)
{
    for (uint32_t source; (source = edge_any_source(graph, old)) != NONE;) {
        bool learnt = edge_is_learnt(graph, source, old);
        edge_remove(graph, source, old);
        edge_add(graph, source, successor);
        if (learnt)
            edge_mark_learnt(graph, source, successor);
    }
    for (const struct row *row = edit_row(graph, old); row->count;) {
        uint32_t target = row->to[0];
        bool learnt = row->learnt > 0;
        edge_remove(graph, old, target);
        edge_add(graph, successor, target);
        if (learnt)
            edge_mark_learnt(graph, successor, target);
        if (*parent_of(graph, target) == old)
            *parent_of(graph, target) = successor;
    }
    uint32_t parent = *parent_of(graph, old);
    *parent_of(graph, successor) = parent == old ? successor : parent;
    set_role(graph, successor, ROLE_VERTEX);
    edit_row(graph, successor)->has_near_copies = row_of(graph, old)->has_near_copies;
    entry_points_replace(graph, old, successor);
    duplicates_register(graph, successor);
}

bool duplicates_leave(struct graph *graph, uint32_t slot)
{
    uint32_t next = row_of(graph, slot)->duplicate;
    if (role_of(graph, slot) == ROLE_DUPLICATE) {
        chain(graph, slot_of(graph, slot)->previous_duplicate, next);
        return true;
    }
    table_remove(&graph->by_content, slot);
    if (next != NONE)
        hand_over(graph, slot, next);
    return next != NONE;
}

uint32_t duplicates_take_stray(struct graph *graph, uint32_t vertex, uint32_t *previous)
{
    for (uint32_t slot; row_of(graph, vertex)->has_near_copies &&
                        (slot = row_of(graph, *previous)->duplicate) != NONE;
         *previous = slot) {
        if (!store_are_near_copies(&graph->store, vertex, slot)) {
            chain(graph, *previous, row_of(graph, slot)->duplicate);
            set_role(graph, slot, ROLE_STORED);
            return slot;
        }
    }
    return NONE;
}
