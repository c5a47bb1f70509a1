/* The life of a slot. */
#include "graph/graph.h"

#include <stdlib.h>

#include "base/memory.h"
#include "graph/cells/clustering.h"
#include "graph/duplicates.h"
#include "graph/layout.h"
#include "graph/pending.h"
#include "graph/recoding.h"
#include "graph/repair.h"
#include "graph/slots.h"

/* All but those of the store, the cells and the reverse graph. */
enum {
    SLOT_BYTES = sizeof(struct row) + 48,
    SLOT_ADDRESS_BYTES = SLOT_BYTES + 2 * (sizeof(struct row) + JOURNAL_OVERHEAD)
};

uint32_t graph_max_slots(struct graph_settings settings, size_t other_bytes)
{
    const size_t ceiling = 1U << 30;
    size_t slots = region_budget() / (store_slot_address_bytes(settings.dim, settings.precision) +
                                      SLOT_ADDRESS_BYTES + reverse_slot_bytes() +
                                      cells_slot_address_bytes(settings.dim) + other_bytes);
    return (uint32_t)(slots < ceiling ? slots : ceiling);
}

static bool reserve(struct graph *graph, struct graph_settings settings, struct buffers *buffers,
                    struct error *error)
{
    uint32_t max_slots = graph->max_slots;
    const struct kernels *kernels = kernels_choose(settings.kernels, error);
    graph->store =
        (struct vector_store){settings.metric, settings.precision, kernels, settings.dim};
    graph->cells.workspace = workspace_create(settings.dim, error);
    return kernels && graph->cells.workspace && store_init(&graph->store, max_slots, error) &&
           cells_init(&graph->cells, &graph->store, buffers, max_slots, error) &&
           mirror_init_journaled(&graph->rows, buffers, sizeof(struct row), max_slots, error) &&
           mirror_init(&graph->states, buffers, sizeof(struct slot_state), max_slots, error) &&
           mirror_init(&graph->summary, buffers, sizeof(struct summary), 1, error) &&
           mirror_grow(&graph->summary, 1, error) &&
           region_reserve(&graph->slots, sizeof(struct slot) * max_slots, error) &&
           region_reserve(&graph->parents, sizeof(uint32_t) * max_slots, error) &&
           region_reserve(&graph->stale, sizeof(uint32_t) * max_slots, error) &&
           reverse_init(&graph->reverse, max_slots, error) &&
           table_init(&graph->by_content, NULL, max_slots, error);
}

struct graph *graph_create(struct graph_settings settings, uint32_t max_slots,
                           struct buffers *buffers, struct pool *pool, struct error *error)
{
    struct graph *graph = memory_zeroed(sizeof *graph, error);
    if (!graph)
        return NULL;
    graph->max_slots = max_slots;
    graph->strategy = settings.strategy;
    graph->mask_percent = settings.strategy == STRATEGY_MASK ? settings.mask_percent : 0;
    graph->back = buffers_back(buffers);
    graph->front = buffers_front(buffers);
    if (!reserve(graph, settings, buffers, error) || !pending_init(graph, pool, error)) {
        graph_destroy(graph);
        return NULL;
    }
    edit_summary(graph)->root = NONE;
    return graph;
}

void graph_destroy(struct graph *graph)
{
    if (!graph)
        return;
    store_release(&graph->store);
    cells_release(&graph->cells);
    mirror_release(&graph->rows);
    mirror_release(&graph->states);
    mirror_release(&graph->summary);
    region_release(&graph->slots);
    region_release(&graph->parents);
    region_release(&graph->stale);
    reverse_release(&graph->reverse);
    table_release(&graph->by_content);
    beam_release(&graph->beam);
    pending_release(graph);
    free(graph);
}

uint32_t graph_store(struct graph *graph, const float *vector, struct error *error)
{
    uint32_t slot = slots_take(graph, error);
    if (slot == NONE)
        return NONE;
    set_role(graph, slot, ROLE_STORED);
    slot_of(graph, slot)->released = false;
    union packed_vector packed;
    vector_pack(graph->store.precision, graph->store.dim, vector, &packed);
    store_put(&graph->store, slot, &packed);
    recoding_note_vector(graph, slot);
    return slot;
}

bool graph_holds(const struct graph *graph, uint32_t slot, const float *vector)
{
    union packed_vector packed, room;
    vector_pack(graph->store.precision, graph->store.dim, vector, &packed);
    return memcmp(store_packed(&graph->store, slot, &room), &packed,
                  store_vector_bytes(&graph->store)) == 0;
}

bool graph_shows(const struct graph *graph, uint32_t slot)
{
    return is_shown(graph, graph->back, slot);
}

static void link_slot(struct graph *graph, uint32_t slot)
{
    *edit_row(graph, slot) = (struct row){.duplicate = NONE};
    edit_state(graph, slot)->has_duplicate = false;
    if (!duplicates_join(graph, slot))
        pending_add(graph, slot);
    graph->self_searches.changes++;
}

void graph_show(struct graph *graph, uint32_t slot)
{
    if (graph_shows(graph, slot))
        return;
    edit_state(graph, slot)->shown = true;
    if (role_of(graph, slot) == ROLE_STORED) {
        edit_summary(graph)->linked++;
        link_slot(graph, slot);
        counter_add(&graph->counters.linked, 1);
    } else { /* it had not been taken out yet */
        edit_summary(graph)->hidden--;
    }
    if (is_linked(graph, slot))
        clustering_add(graph, slot);
}

void graph_hide(struct graph *graph, uint32_t slot)
{
    if (!graph_shows(graph, slot))
        return;
    if (role_of(graph, slot) == ROLE_STORED)
        graph_link_pending(graph);
    edit_state(graph, slot)->shown = false;
    edit_summary(graph)->hidden++;
    clustering_remove(graph, slot);
    slots_await_repair(graph, slot);
}

void graph_free_slot(struct graph *graph, uint32_t slot)
{
    graph_hide(graph, slot);
    slot_of(graph, slot)->released = true;
    slots_retire_if_done(graph, slot);
}

void graph_clear(struct graph *graph)
{
    graph_link_pending(graph);
    graph->hidden.count = graph->stale_count = 0;
    for (uint32_t slot = 0; slot < graph_slots(graph); slot++) {
        slot_of(graph, slot)->stale = false;
        if (role_of(graph, slot) == ROLE_FREE)
            continue;
        if (role_of(graph, slot) == ROLE_VERTEX)
            table_remove(&graph->by_content, slot);
        *edit_row(graph, slot) = (struct row){0};
        edit_state(graph, slot)->shown = false;
        *slot_of(graph, slot) = (struct slot){.released = true};
        slots_retire_if_done(graph, slot);
    }
    graph->counters.learnt_edges = 0;
    cells_clear(&graph->cells);
    reverse_clear(&graph->reverse, graph_slots(graph));
    *edit_summary(graph) = (struct summary){.slots = graph_slots(graph),
                                            .root = NONE,
                                            .code_set = graph->store.current,
                                            .generation = summary_of(graph)->generation + 1};
}

static uint32_t removals_due(const struct graph *graph)
{
    uint32_t tolerated =
        (uint32_t)((uint64_t)summary_of(graph)->linked * graph->mask_percent / 100);
    return graph->hidden.count > tolerated ? graph->hidden.count - tolerated : 0;
}

static void unlink_slot(struct graph *graph, uint32_t slot)
{
    uint32_t successor =
        role_of(graph, slot) == ROLE_VERTEX ? row_of(graph, slot)->duplicate : NONE;
    if (!duplicates_leave(graph, slot))
        repair_remove(graph, slot);
    set_role(graph, slot, ROLE_STORED);
    if (successor == NONE || duplicates_equal(graph, slot, successor))
        return;
    for (uint32_t previous = successor, stray;
         (stray = duplicates_take_stray(graph, successor, &previous)) != NONE;)
        link_slot(graph, stray);
    graph_link_pending(graph); /* a stray may be hidden, and next to be repaired */
}

bool graph_repair(struct graph *graph)
{
    if (!removals_due(graph))
        return repair_stale(graph) || recoding_step(graph);
    uint32_t slot = slots_next_repair(graph);
    if (graph_shows(graph, slot))
        return true;
    unlink_slot(graph, slot);
    edit_summary(graph)->linked--;
    edit_summary(graph)->hidden--;
    graph->self_searches.changes++;
    counter_add(&graph->counters.unlinked, 1);
    slots_retire_if_done(graph, slot);
    return true;
}

uint32_t graph_repairs_waiting(const struct graph *graph)
{
    return removals_due(graph) + graph->stale_count;
}

size_t graph_bytes(const struct graph *graph)
{
    const size_t typical_reverse_bytes = 40;
    return (graph_slots(graph) - graph->free.count) *
               (store_slot_bytes(graph->store.dim, graph->store.precision) + SLOT_BYTES +
                typical_reverse_bytes) +
           store_spilled_bytes(&graph->store) + cells_bytes(&graph->cells);
}

bool graph_add_column(struct graph *graph, struct error *error)
{
    return cells_add_column(&graph->cells, error);
}

void graph_set_value(struct graph *graph, uint32_t column, uint32_t slot, float value)
{
    cells_set_value(&graph->cells, column, slot, value);
}

uint32_t graph_slots(const struct graph *graph)
{
    return summary_of(graph)->slots;
}

const float *graph_vector(const struct graph *graph, uint32_t slot, float room[MAX_DIM])
{
    return store_vector(&graph->store, slot, room);
}

const struct graph_counters *graph_counters(const struct graph *graph)
{
    return &graph->counters;
}

size_t graph_code_bytes(const struct graph *graph)
{
    return graph->store.stride;
}

const char *graph_kernels(const struct graph *graph)
{
    return graph->store.kernels->name;
}
