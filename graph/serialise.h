/* What a checkpoint must save of the graph, and how the graph is restored from it. For the writer.
 *
 * The 8-bit codes, the reverse graph and the spanning tree are built again, and doing so checks
 * every link. Whatever is wrong fails with ERROR_DAMAGED, after which the graph is only fit to be
 * destroyed. */
#pragma once

#include "graph/graph.h"
#include "graph/row.h"
#include "graph/vectors/signs.h"

struct graph_outline {
    uint32_t slots;
    uint32_t root; /* NONE in an empty graph */
    uint32_t entry_point_count, entry_points[MAX_ENTRY_POINTS];
};

struct serialised_slot {
    uint8_t role;
    struct row row; /* of a vertex or a duplicate */
};

enum { MAX_SERIALISED_CELL = 255 };

/* A cell's head. Its slots follow, each with its code. */
struct serialised_cell {
    uint8_t count; /* 0 for a free cell */
    uint32_t arrivals;
    union packed_vector centroid; /* at float16 */
};

struct serialised_member {
    uint32_t slot;
    struct sign_code code;
};

struct graph_outline graph_outline(const struct graph *graph, const struct view *view);
struct serialised_slot graph_serialise_slot(const struct graph *graph, const struct view *view,
                                            uint32_t slot);

/* Returns the room, or a pointer into the graph. */
const void *graph_serialise_vector(const struct graph *graph, uint32_t slot,
                                   union packed_vector *room);

/* Cells are numbered from 0 to below the count. */
uint32_t graph_cell_count(const struct graph *graph, const struct view *view);
void graph_serialise_cell(const struct graph *graph, const struct view *view, uint32_t cell,
                          struct serialised_cell *serialised);
void graph_serialise_member(const struct graph *graph, const struct view *view, uint32_t cell,
                            uint32_t index, struct serialised_member *member);

/* Restoring starts from a new graph, which first makes room for its slots. */
bool graph_restore_begin(struct graph *graph, uint32_t slots, struct error *error);

/* Any thread may then take the page faults for some of those slots, ahead of the writer. */
void graph_prefault(const struct graph *graph, uint32_t first, uint32_t end);

/* Then each slot in turn; a free one needs no vector. */
bool graph_restore_slot(struct graph *graph, const struct serialised_slot *serialised,
                        const union packed_vector *vector, struct error *error);

/* Then any cells, each followed by its members. A slot that is in none finds one when it is shown.
 */
bool graph_restore_cell(struct graph *graph, const struct serialised_cell *serialised,
                        uint32_t *cell, struct error *error);
bool graph_restore_member(struct graph *graph, uint32_t cell,
                          const struct serialised_member *member, struct error *error);

/* Then the 8-bit codes of all. */
void graph_restore_codes(struct graph *graph);

/* Then the links (restore_links.c). Every slot is now hidden and belongs to nobody. */
bool graph_restore_links(struct graph *graph, const struct graph_outline *outline,
                         struct error *error);

/* Then each slot in use is claimed, once, and may be shown. */
bool graph_restore_claim(struct graph *graph, uint32_t slot, struct error *error);

/* Last: what is still hidden awaits repair, and what is unclaimed is released. */
void graph_restore_finish(struct graph *graph);
