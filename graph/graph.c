/* The life of a slot. */
#include "graph/graph.h"

#include <stdlib.h>

#include "base/memory.h"
#include "graph/insert.h"
#include "graph/layout.h"
#include "graph/repair.h"
#include "graph/twins.h"

enum { GROWTH = 1024 };

uint32_t graph_most_slots(size_t dim, size_t other_bytes)
{
    const size_t bookkeeping = 64, ceiling = 1U << 30;
    size_t slots = region_budget() / (space_slot_bytes(dim) + 2 * sizeof(struct row) +
                                      reverse_slot_bytes() + bookkeeping + other_bytes);
    return (uint32_t)(slots < ceiling ? slots : ceiling);
}

static bool reserve(struct graph *graph, struct graph_settings settings, struct buffers *buffers,
                    struct error *error)
{
    uint32_t most = graph->most_slots;
    const struct kernels *kernels = kernels_choose(settings.kernels, error);
    return kernels &&
           space_init(&graph->space, settings.metric, settings.dim, kernels, most, error) &&
           mirror_init(&graph->rows, buffers, sizeof(struct row), most, error) &&
           mirror_init(&graph->shown, buffers, sizeof(bool), most, error) &&
           mirror_init(&graph->summary, buffers, sizeof(struct summary), 1, error) &&
           mirror_grow(&graph->summary, 1, error) &&
           region_reserve(&graph->slots, sizeof(struct slot) * most, error) &&
           region_reserve(&graph->parents, sizeof(uint32_t) * most, error) &&
           region_reserve(&graph->stale, sizeof(uint32_t) * most, error) &&
           reverse_init(&graph->reverse, most, error) &&
           table_init(&graph->by_content, NULL, most, error);
}

struct graph *graph_create(struct graph_settings settings, uint32_t most_slots,
                           struct buffers *buffers, struct error *error)
{
    struct graph *graph = memory_zeroed(sizeof *graph, error);
    if (!graph)
        return NULL;
    graph->most_slots = most_slots;
    graph->strategy = settings.strategy;
    graph->mask_percent = settings.strategy == STRATEGY_MASK ? settings.mask_percent : 0;
    graph->back = buffers_back(buffers);
    if (!reserve(graph, settings, buffers, error)) {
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
    space_release(&graph->space);
    mirror_release(&graph->rows);
    mirror_release(&graph->shown);
    mirror_release(&graph->summary);
    region_release(&graph->slots);
    region_release(&graph->parents);
    region_release(&graph->stale);
    reverse_release(&graph->reverse);
    table_release(&graph->by_content);
    walker_release(&graph->walker);
    free(graph);
}

static bool grow(struct graph *graph, struct error *error)
{
    if (graph->capacity == graph->most_slots)
        return FAIL(error, ERROR_OUT_OF_MEMORY,
                    "the address space holds no more than %u vectors; is ulimit -v set?",
                    graph->most_slots);
    uint32_t left = graph->most_slots - graph->capacity;
    uint32_t slots = graph->capacity + (left < GROWTH ? left : GROWTH);
    if (!(space_grow(&graph->space, slots, error) && mirror_grow(&graph->rows, slots, error) &&
          mirror_grow(&graph->shown, slots, error) &&
          region_grow(&graph->slots, sizeof(struct slot) * slots, error) &&
          region_grow(&graph->parents, sizeof(uint32_t) * slots, error) &&
          region_grow(&graph->stale, sizeof(uint32_t) * slots, error) &&
          reverse_grow(&graph->reverse, slots, error) &&
          table_grow(&graph->by_content, slots, error) &&
          walker_prepare(&graph->walker, slots, BUILD_WIDTH, error)))
        return false;
    graph->capacity = slots;
    return true;
}

/* Moves all of `tail` to the end of `queue`. */
static void join(struct graph *graph, struct queue *queue, struct queue *tail)
{
    if (!tail->count)
        return;
    if (queue->count)
        slot_of(graph, queue->last)->next = tail->first;
    else
        queue->first = tail->first;
    queue->last = tail->last;
    queue->count += tail->count;
    tail->count = 0;
}

static void push(struct graph *graph, struct queue *queue, uint32_t slot)
{
    join(graph, queue, &(struct queue){slot, slot, 1});
}

static uint32_t pop(struct graph *graph, struct queue *queue)
{
    uint32_t slot = queue->first;
    queue->first = slot_of(graph, slot)->next;
    queue->count--;
    return slot;
}

uint32_t graph_store(struct graph *graph, const float *vector, struct error *error)
{
    if (!graph->free.count && graph_slots(graph) == graph->capacity && !grow(graph, error))
        return NONE;
    uint32_t slot = graph->free.count ? pop(graph, &graph->free) : edit_summary(graph)->slots++;
    slot_of(graph, slot)->role = ROLE_STORED;
    slot_of(graph, slot)->released = false;
    space_store(&graph->space, slot, vector);
    return slot;
}

bool graph_shows(const struct graph *graph, uint32_t slot)
{
    return is_shown(graph, graph->back, slot);
}

void graph_show(struct graph *graph, uint32_t slot)
{
    if (graph_shows(graph, slot))
        return;
    *(bool *)mirror_edit(&graph->shown, slot) = true;
    if (slot_of(graph, slot)->role != ROLE_STORED) { /* it had not been taken out yet */
        edit_summary(graph)->hidden--;
        return;
    }
    edit_summary(graph)->linked++;
    *edit_row(graph, slot) = (struct row){.twin = NONE};
    if (!twins_join(graph, slot))
        insert_vertex(graph, slot);
    counter_add(&graph->counters.linked, 1);
}

void graph_hide(struct graph *graph, uint32_t slot)
{
    if (!graph_shows(graph, slot))
        return;
    *(bool *)mirror_edit(&graph->shown, slot) = false;
    edit_summary(graph)->hidden++;
    if (!slot_of(graph, slot)->awaits_repair) {
        slot_of(graph, slot)->awaits_repair = true;
        push(graph, &graph->hidden, slot);
    }
}

static void retire_if_done(struct graph *graph, uint32_t slot)
{
    struct slot *state = slot_of(graph, slot);
    if (state->released && !state->awaits_repair) {
        state->role = ROLE_FREE;
        push(graph, &graph->retiring, slot);
    }
}

void graph_release(struct graph *graph, uint32_t slot)
{
    graph_hide(graph, slot);
    slot_of(graph, slot)->released = true;
    retire_if_done(graph, slot);
}

static uint32_t removals_due(const struct graph *graph)
{
    uint32_t tolerated =
        (uint32_t)((uint64_t)summary_of(graph)->linked * graph->mask_percent / 100);
    return graph->hidden.count > tolerated ? graph->hidden.count - tolerated : 0;
}

bool graph_repair(struct graph *graph)
{
    if (!removals_due(graph))
        return repair_stale(graph);
    uint32_t slot = pop(graph, &graph->hidden);
    slot_of(graph, slot)->awaits_repair = false;
    if (graph_shows(graph, slot))
        return true;
    if (!twins_leave(graph, slot))
        repair_remove(graph, slot);
    slot_of(graph, slot)->role = ROLE_STORED;
    edit_summary(graph)->linked--;
    edit_summary(graph)->hidden--;
    counter_add(&graph->counters.unlinked, 1);
    retire_if_done(graph, slot);
    return true;
}

uint32_t graph_repairs_waiting(const struct graph *graph)
{
    return removals_due(graph) + graph->stale_count;
}

void graph_reclaim(struct graph *graph)
{
    join(graph, &graph->free, &graph->cooling);
    join(graph, &graph->cooling, &graph->retiring);
}

bool graph_awaits_reclaim(const struct graph *graph)
{
    return graph->retiring.count || graph->cooling.count;
}

uint32_t graph_slots(const struct graph *graph)
{
    return summary_of(graph)->slots;
}

const float *graph_vector(const struct graph *graph, uint32_t slot)
{
    return space_vector(&graph->space, slot);
}

const struct graph_counters *graph_counters(const struct graph *graph)
{
    return &graph->counters;
}

const char *graph_kernels(const struct graph *graph)
{
    return graph->space.kernels->name;
}
