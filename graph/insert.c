#include "graph/insert.h"

#include "graph/anchor.h"
#include "graph/edges.h"
#include "graph/entries.h"
#include "graph/neighbours.h"

void insert_vertex(struct graph *graph, uint32_t slot)
{
    struct probe probe = space_probe_slot(&graph->space, slot);
    walk(graph, graph->back, &graph->walker, &probe, BUILD_WIDTH);
    uint32_t chosen[DEGREE];
    uint32_t count = neighbours_select(graph, graph->walker.beam, graph->walker.count, chosen);

    slot_of(graph, slot)->role = ROLE_VERTEX;
    *parent_of(graph, slot) = NONE;
    for (uint32_t i = 0; i < count; i++)
        edge_add(graph, slot, chosen[i]);
    for (uint32_t i = 0; i < count; i++)
        neighbours_offer(graph, chosen[i], slot);
    anchor_secure_from_beam(graph, slot);
    entries_add(graph, slot);
}
