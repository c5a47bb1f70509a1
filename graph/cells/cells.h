/* The shown slots, in cells around centroids: an inverted file beside the graph, for searches that
 * must look at many slots. This file keeps what is in each cell, and clustering.h decides it.
 *
 * A cell is a few blocks of 1-bit codes (vectors/signs.h), with no gaps: its last slot takes the
 * place of one that leaves. The columns lie in the same order, so a scan reads them in step. All of
 * it is in the double buffer, so a cell or a block that is freed can be used again at once.
 * Private to graph/. */
#pragma once

#include <math.h>

#include "graph/graph.h"
#include "graph/vectors/store.h"

enum {
    MAX_CELL_BLOCKS = 8,
    MAX_CELL_SIZE = MAX_CELL_BLOCKS * BLOCK_SIZE,
    MIN_CELL_SIZE = 32, /* unless it is the only one */
};

struct cell {
    uint32_t count;                     /* 0 if it is free */
    float total_factor, largest_factor; /* of its codes, which tell how wide it is */
    uint32_t arrivals;                  /* since it got its centroid */
    uint32_t blocks[MAX_CELL_BLOCKS];
};

/* The least and the greatest of a column's values in a cell, as in a zone map. If all are NaN, the
 * first is above the second. */
struct zone {
    float low, high;
};

struct column {
    struct mirror values;  /* BLOCK_SIZE floats for each block */
    struct mirror zones;   /* one for each cell */
    struct region by_slot; /* the writer's */
};

/* How many numbers have ever been used. */
struct cell_totals {
    uint32_t cells, blocks;
};

struct free_list {
    struct region numbers;
    uint32_t count;
};

struct cells {
    const struct vector_store *store;
    struct mirror totals, headers;
    struct mirror centroids; /* rotated, and packed as float16 */
    struct mirror blocks;
    struct column columns[MAX_COLUMNS];

    /* The writer's. */
    struct buffers *buffers;
    struct region places; /* for each slot, 1 + cell * MAX_CELL_SIZE + index, or 0 */
    struct free_list free_cells, free_blocks;
    uint32_t column_count, capacity, max_slots;
    struct workspace *workspace; /* from workspace_create() of clustering.h */
};

size_t cells_slot_address_bytes(size_t dim);
size_t cells_bytes(const struct cells *cells);

bool cells_init(struct cells *cells, const struct vector_store *store, struct buffers *buffers,
                uint32_t max_slots, struct error *error);
bool cells_grow(struct cells *cells, uint32_t slots, struct error *error);
void cells_release(struct cells *cells);
void cells_clear(struct cells *cells);
bool cells_check(const struct cells *cells, struct error *error);

bool cells_add_column(struct cells *cells, struct error *error);
void cells_set_value(struct cells *cells, uint32_t number, uint32_t slot, float value);

/* Returns an empty cell with that centroid, which is at float16. Something must be put in it. */
uint32_t cell_open(struct cells *cells, const union packed_vector *centroid);

/* Takes out all of its slots, which frees it. Returns how many there were. */
uint32_t cell_close(struct cells *cells, uint32_t cell, uint32_t slots[MAX_CELL_SIZE]);

void cell_put(struct cells *cells, uint32_t cell, uint32_t slot, const struct sign_code *code);

/* The slot is not the only one in its cell. */
void cell_take(struct cells *cells, uint32_t slot);

/* NONE if it is in none. */
static inline uint32_t cell_of(const struct cells *cells, uint32_t slot)
{
    uint32_t place = ((const uint32_t *)cells->places.base)[slot];
    return place ? (place - 1) / MAX_CELL_SIZE : NONE;
}

static inline const struct cell *header_of(const struct cells *cells, uint32_t cell)
{
    return mirror_get(&cells->headers, cell);
}

static inline const struct cell_totals *totals_of(const struct cells *cells)
{
    return mirror_get(&cells->totals, 0);
}

/* ---- Any thread may call these ---- */

/* Turns a vector into the form that cells are made of: of unit length under cosine, rotated, and
 * padded with zeros. Returns false, and gives zeros, if it is too long for float32 arithmetic. */
bool cells_rotate(const struct cells *cells, const float *vector, float *out);

/* From such a vector to a centroid: the squared distance, or else the inner product. Meanwhile, the
 * `next` centroid is prefetched. */
static inline float centroid_reduce(const struct cells *cells, const float *vector,
                                    const union packed_vector *centroid,
                                    const union packed_vector *next, bool squared_distance)
{
    return cells->store->kernels
        ->reduce_halves(vector, centroid->float16.halves, centroid->float16.factor,
                        next->float16.halves, cells->store->dim, squared_distance)
        .sum;
}

/* A bit for each lane of the cell's nth block that holds a slot. */
static inline uint32_t lanes_in_use(const struct cell *cell, uint32_t nth)
{
    uint32_t rest = cell->count - nth * BLOCK_SIZE;
    return rest < BLOCK_SIZE ? (UINT32_C(1) << rest) - 1 : UINT32_MAX;
}

static inline uint32_t blocks_in_use(const struct cell *cell)
{
    return (cell->count + BLOCK_SIZE - 1) / BLOCK_SIZE;
}
