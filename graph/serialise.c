#include "graph/serialise.h"

#include <sys/param.h>

#include "graph/cells/clustering.h"
#include "graph/recoding.h"
#include "graph/slots.h"

#define LARGEST_IN_CENTROID 1e16F /* which no vector that has a code leads to */

struct graph_outline graph_outline(const struct graph *graph, const struct view *view)
{
    const struct summary *summary = view_get(view, &graph->summary, 0);
    struct graph_outline outline = {summary->slots, summary->root, summary->entry_point_count};
    memcpy(outline.entry_points, summary->entry_points, sizeof outline.entry_points);
    return outline;
}

struct serialised_slot graph_serialise_slot(const struct graph *graph, const struct view *view,
                                            uint32_t slot)
{
    return (struct serialised_slot){state_in(graph, view, slot)->role,
                                    *(const struct row *)view_get(view, &graph->rows, slot)};
}

const void *graph_serialise_vector(const struct graph *graph, uint32_t slot,
                                   union packed_vector *room)
{
    return store_packed(&graph->store, slot, room);
}

uint32_t graph_cell_count(const struct graph *graph, const struct view *view)
{
    return ((const struct cell_totals *)view_get(view, &graph->cells.totals, 0))->cells;
}

void graph_serialise_cell(const struct graph *graph, const struct view *view, uint32_t cell,
                          struct serialised_cell *serialised)
{
    static_assert(MAX_SERIALISED_CELL == MAX_CELL_SIZE - 1, "a full cell is split at once");
    const struct cell *header = view_get(view, &graph->cells.headers, cell);
    serialised->count = (uint8_t)header->count;
    serialised->arrivals = header->arrivals;
    memcpy(&serialised->centroid, view_get(view, &graph->cells.centroids, cell),
           packed_size(PRECISION_FLOAT16, graph->store.dim));
}

void graph_serialise_member(const struct graph *graph, const struct view *view, uint32_t cell,
                            uint32_t index, struct serialised_member *member)
{
    const struct cell *header = view_get(view, &graph->cells.headers, cell);
    const struct sign_block *block =
        view_get(view, &graph->cells.blocks, header->blocks[index / BLOCK_SIZE]);
    member->slot = block->slots[index % BLOCK_SIZE];
    sign_block_get(block, index % BLOCK_SIZE, &member->code, graph->store.dim);
}

bool graph_restore_begin(struct graph *graph, uint32_t slots, struct error *error)
{
    return slots_reserve(graph, slots, error);
}

void graph_prefault(const struct graph *graph, uint32_t first, uint32_t end)
{
    if (graph->store.precision != PRECISION_INT8) /* which may yet choose the other set of codes */
        store_prefault(&graph->store, first, end - first);
    region_prefault(&graph->rows.copies[0], first * sizeof(struct row), end * sizeof(struct row));
}

bool graph_restore_slot(struct graph *graph, const struct serialised_slot *serialised,
                        const union packed_vector *vector, struct error *error)
{
    uint32_t slot = slots_append(graph, error);
    if (slot == NONE)
        return false;
    if (serialised->role > ROLE_DUPLICATE ||
        serialised->row.count > (serialised->role == ROLE_VERTEX ? DEGREE : 0) ||
        serialised->row.learnt > serialised->row.count)
        return slot_is_damaged(error, slot, "has an unknown role or too many edges");
    set_role(graph, slot, serialised->role);
    edit_state(graph, slot)->has_duplicate = serialised->row.duplicate != NONE;
    slot_of(graph, slot)->released = true;
    slot_of(graph, slot)->previous_duplicate = *parent_of(graph, slot) = NONE;
    *(struct row *)mirror_edit_unused(&graph->rows, slot) = serialised->row;
    static const union packed_vector zeros;
    store_put_vector(&graph->store, slot, serialised->role == ROLE_FREE ? &zeros : vector);
    recoding_note_restored_vector(graph, slot);
    graph->counters.learnt_edges += serialised->row.learnt;
    graph->self_searches.changes++;
    edit_summary(graph)->vertices += serialised->role == ROLE_VERTEX;
    edit_summary(graph)->linked += is_linked(graph, slot);
    return true;
}

void graph_restore_codes(struct graph *graph)
{
    recoding_encode_all(graph);
}

bool graph_restore_cell(struct graph *graph, const struct serialised_cell *serialised,
                        uint32_t *cell, struct error *error)
{
    struct cells *cells = &graph->cells;
    uint32_t earlier = totals_of(cells)->cells;
    bool is_alone = earlier == 0;
    if (!is_alone && MIN(serialised->count, header_of(cells, 0)->count) < MIN_CELL_SIZE)
        return FAIL(error, ERROR_DAMAGED, "a cell is too small");
    if (graph_slots(graph) == 0)
        return FAIL(error, ERROR_DAMAGED, "there is a cell, but no slot");
    float centroid[MAX_DIM];
    vector_unpack(PRECISION_FLOAT16, graph->store.dim, &serialised->centroid, centroid);
    for (size_t i = 0; i < graph->store.dim; i++)
        if (!(fabsf(centroid[i]) <= LARGEST_IN_CENTROID))
            return FAIL(error, ERROR_DAMAGED, "a centroid is out of range");
    *cell = cell_open(cells, &serialised->centroid);
    struct cell *header = mirror_edit(&cells->headers, *cell);
    header->arrivals = serialised->arrivals - serialised->count; /* which its members add again */
    return true;
}

bool graph_restore_member(struct graph *graph, uint32_t cell,
                          const struct serialised_member *member, struct error *error)
{
    uint32_t slot = member->slot;
    if (slot >= graph_slots(graph) || !is_linked(graph, slot) ||
        cell_of(&graph->cells, slot) != NONE)
        return slot_is_damaged(error, slot, "cannot be in its cell");
    if (!isfinite(member->code.offset) || !isfinite(member->code.factor) || member->code.factor < 0)
        return slot_is_damaged(error, slot, "has a wrong code");
    cell_put(&graph->cells, cell, slot, &member->code);
    return true;
}

bool graph_restore_claim(struct graph *graph, uint32_t slot, struct error *error)
{
    if (slot >= graph_slots(graph) || role_of(graph, slot) == ROLE_FREE ||
        !slot_of(graph, slot)->released)
        return slot_is_damaged(error, slot, "is not there, or belongs to two ids");
    slot_of(graph, slot)->released = false;
    return true;
}

void graph_restore_finish(struct graph *graph)
{
    for (uint32_t slot = 0; slot < graph_slots(graph); slot++) {
        if (is_linked(graph, slot) && !graph_shows(graph, slot)) {
            if (cell_of(&graph->cells, slot) != NONE)
                clustering_remove(graph, slot);
            slots_await_repair(graph, slot);
        }
        slots_retire_if_done(graph, slot);
    }
}
