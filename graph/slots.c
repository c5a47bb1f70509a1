#include "graph/slots.h"

#include <stdlib.h>
#include <sys/param.h>

#include "graph/pending.h"
#include "graph/recoding.h"

enum { GROWTH = 1024 };

bool slots_reserve(struct graph *graph, uint32_t slots, struct error *error)
{
    if (slots <= graph->capacity)
        return true;
    if (slots > graph->max_slots)
        return FAIL(error, ERROR_OUT_OF_MEMORY,
                    "the address space holds no more than %u vectors; is ulimit -v set?",
                    graph->max_slots);
    slots = MIN(howmany(slots, GROWTH) * GROWTH, graph->max_slots);
    if (!(store_grow(&graph->store, slots, error) && cells_grow(&graph->cells, slots, error) &&
          mirror_grow(&graph->rows, slots, error) && mirror_grow(&graph->states, slots, error) &&
          region_grow(&graph->slots, sizeof(struct slot) * slots, error) &&
          region_grow(&graph->parents, sizeof(uint32_t) * slots, error) &&
          region_grow(&graph->stale, sizeof(uint32_t) * slots, error) &&
          reverse_grow(&graph->reverse, slots, error) &&
          table_grow(&graph->by_content, slots, error) && pending_grow(graph, slots, error) &&
          beam_prepare(&graph->beam, slots, EF_CONSTRUCTION, error)))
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

uint32_t slots_append(struct graph *graph, struct error *error)
{
    if (!slots_reserve(graph, summary_of(graph)->slots + 1, error))
        return NONE;
    return edit_summary(graph)->slots++;
}

uint32_t slots_take(struct graph *graph, struct error *error)
{
    return graph->free.count ? pop(graph, &graph->free) : slots_append(graph, error);
}

void slots_await_repair(struct graph *graph, uint32_t slot)
{
    if (!slot_of(graph, slot)->awaits_repair)
        push(graph, &graph->hidden, slot);
    slot_of(graph, slot)->awaits_repair = true;
}

uint32_t slots_next_repair(struct graph *graph)
{
    uint32_t slot = pop(graph, &graph->hidden);
    slot_of(graph, slot)->awaits_repair = false;
    return slot;
}

void slots_retire_if_done(struct graph *graph, uint32_t slot)
{
    if (slot_of(graph, slot)->released && !slot_of(graph, slot)->awaits_repair) {
        set_role(graph, slot, ROLE_FREE);
        push(graph, &graph->retired_this_epoch, slot);
    }
}

void graph_reclaim(struct graph *graph)
{
    recoding_end_epoch(graph);
    join(graph, &graph->free, &graph->retired_last_epoch);
    join(graph, &graph->retired_last_epoch, &graph->retired_this_epoch);
}

void graph_trim(struct graph *graph)
{
    uint32_t slots = summary_of(graph)->slots;
    bool *unused = calloc(slots + 1, sizeof *unused);
    if (!unused)
        return;
    for (struct queue rest = graph->free; rest.count > 0;)
        unused[pop(graph, &rest)] = true;
    store_trim(&graph->store, unused, slots);
    free(unused);
}

bool graph_awaits_reclaim(const struct graph *graph)
{
    return graph->retired_this_epoch.count || graph->retired_last_epoch.count ||
           graph->recoding.epochs_left;
}
