#include "graph/cells/clustering.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "graph/layout.h"

enum {
    NEARBY_CELLS = 10,     /* among which slots move when a centroid changes */
    ENOUGH_NEIGHBOURS = 4, /* for one of their cells to be about the nearest */
    TWO_MEANS_ROUNDS = 4,
    SMALLEST_HALF = MAX_CELL_SIZE / 4,
    LARGEST_AFTER_MOVE = MAX_CELL_SIZE * 7 / 8, /* so that one split does not lead to the next */
    ARRIVALS_PER_CENTROID = 3 * MAX_CELL_SIZE,
    VECTORS_AHEAD = 4,
};

/* Given to the code of a vector that is too long to have one, so that no scan rules it out. */
#define UNKNOWN_FACTOR 1e18F

struct cell_list {
    uint32_t count, cells[DEGREE];
};

/* A slot with its rotated vector. */
struct member_slot {
    uint32_t slot;
    bool is_in_range;
    float *vector;
    float along_axis; /* of 2-means */
};

struct workspace {
    struct sign_table table;
    struct member_slot members[MAX_CELL_SIZE];
    alignas(64) float vectors[];
};

struct workspace *workspace_create(size_t dim, struct error *error)
{
    size_t padded = 8 * sign_bytes(dim);
    size_t size = sizeof(struct workspace) + MAX_CELL_SIZE * padded * sizeof(float);
    struct workspace *workspace = aligned_alloc(alignof(struct workspace), size);
    if (!workspace)
        (void)FAIL_MEMORY(error);
    return workspace;
}

static struct member_slot read_member(const struct cells *cells, uint32_t slot, float *room)
{
    float stored[MAX_DIM];
    bool is_in_range = cells_rotate(cells, store_vector(cells->store, slot, stored), room);
    return (struct member_slot){slot, is_in_range, room};
}

static float distance_to(const struct cells *cells, const float *vector, uint32_t cell)
{
    const union packed_vector *centroid = mirror_get(&cells->centroids, cell);
    return centroid_reduce(cells, vector, centroid, centroid, true);
}

static void read_centroid(const struct cells *cells, uint32_t cell, float *centroid)
{
    const union packed_vector *packed = mirror_get(&cells->centroids, cell);
    size_t dim = cells->store->dim;
    cells->store->kernels->expand_halves(packed->float16.halves, packed->float16.factor, centroid,
                                         dim);
    memset(centroid + dim, 0, (8 * sign_bytes(dim) - dim) * sizeof *centroid);
}

static uint32_t open_cell(struct cells *cells, const float *centroid)
{
    union packed_vector packed;
    vector_pack(PRECISION_FLOAT16, cells->store->dim, centroid, &packed);
    return cell_open(cells, &packed);
}

static void put_member(struct cells *cells, uint32_t cell, const struct member_slot *member)
{
    float centroid[MAX_DIM];
    struct sign_code code;
    read_centroid(cells, cell, centroid);
    sign_encode(cells->store->kernels, member->vector, centroid, cells->store->dim, &code);
    if (!member->is_in_range)
        code.factor = UNKNOWN_FACTOR;
    cell_put(cells, cell, member->slot, &code);
}

/* ---- Finding cells ---- */

/* Compares the vector with every centroid. */
static struct cell_list cells_near(const struct cells *cells, const float *vector)
{
    struct candidate nearest[NEARBY_CELLS + 1];
    uint32_t count = 0;
    for (uint32_t cell = 0; cell < totals_of(cells)->cells; cell++) {
        if (header_of(cells, cell)->count == 0)
            continue;
        struct candidate candidate = {distance_to(cells, vector, cell), cell};
        candidates_insert(nearest, count, candidate);
        count = MIN(count + 1, NEARBY_CELLS);
    }
    struct cell_list list = {count};
    for (uint32_t i = 0; i < count; i++)
        list.cells[i] = nearest[i].slot;
    return list;
}

/* The nearest of the listed cells that have fewer slots than `full`, or NONE. */
static struct candidate nearest_of(const struct cells *cells, const struct cell_list *list,
                                   const float *vector, uint32_t full)
{
    struct candidate nearest = {INFINITY, NONE};
    for (uint32_t i = 0; i < list->count; i++) {
        float distance = distance_to(cells, vector, list->cells[i]);
        if (distance < nearest.distance && header_of(cells, list->cells[i])->count < full)
            nearest = (struct candidate){distance, list->cells[i]};
    }
    return nearest;
}

/* The list is empty if too few of them are in a cell, as early in the loading of a checkpoint. */
static struct cell_list cells_of_neighbours(const struct graph *graph, uint32_t slot)
{
    const struct cells *cells = &graph->cells;
    if (role_of(graph, slot) == ROLE_DUPLICATE) {
        uint32_t cell = cell_of(cells, slot_of(graph, slot)->previous_duplicate);
        if (cell == NONE && row_of(graph, slot)->duplicate != NONE)
            cell = cell_of(cells, row_of(graph, slot)->duplicate);
        return (struct cell_list){cell != NONE, {cell}};
    }
    const struct row *row = row_of(graph, slot);
    uint32_t found[DEGREE], count = 0;
    for (uint32_t i = 0; i < row->count; i++) {
        found[count] = cell_of(cells, row->to[i]);
        count += found[count] != NONE; /* without a branch, so that the reads overlap */
    }
    struct cell_list list = {0};
    if (count < ENOUGH_NEIGHBOURS && (count == 0 || count < row->count))
        return list;
    for (uint32_t i = 0; i < count; i++) {
        if (position_in(list.cells, list.count, found[i]) == NONE) {
            list.cells[list.count++] = found[i];
            prefetch(mirror_get(&cells->centroids, found[i]), cells->centroids.element_size);
        }
    }
    return list;
}

/* ---- New centroids ---- */

static void mean_of(const struct member_slot *members, uint32_t count, size_t dim,
                    float *restrict mean)
{
    memset(mean, 0, 8 * sign_bytes(dim) * sizeof *mean);
    for (uint32_t m = 0; m < count; m++)
        for (size_t i = 0; i < dim; i++)
            mean[i] += members[m].vector[i];
    for (size_t i = 0; i < dim; i++)
        mean[i] /= (float)count;
}

static int by_axis(const void *left, const void *right)
{
    const struct member_slot *a = left, *b = right;
    return (a->along_axis > b->along_axis) - (a->along_axis < b->along_axis);
}

/* Puts first the members that are nearer to the first centroid, and returns how many those are.
 * Neither half is left so small that the other would soon be split again. */
static uint32_t divide(const struct cells *cells, struct member_slot *members, uint32_t count,
                       float centroids[2][MAX_DIM])
{
    const struct kernels *kernels = cells->store->kernels;
    size_t dim = cells->store->dim;
    uint32_t first_count = 0;
    for (uint32_t m = 0; m < count; m++) {
        struct member_slot member = members[m];
        member.along_axis =
            kernels->squared_distance(member.vector, centroids[0], centroids[1], dim) -
            kernels->squared_distance(member.vector, centroids[1], centroids[0], dim);
        members[m] = member;
        if (member.along_axis < 0) {
            members[m] = members[first_count];
            members[first_count++] = member;
        }
    }
    if (first_count >= SMALLEST_HALF && count - first_count >= SMALLEST_HALF)
        return first_count;
    qsort(members, count, sizeof *members, by_axis);
    return first_count < SMALLEST_HALF ? SMALLEST_HALF : count - SMALLEST_HALF;
}

/* It begins from the means of the earlier and the later members, which differ along the axes of the
 * greatest variance, and along any drift. Returns how many members the first centroid has. */
static uint32_t two_means(const struct cells *cells, struct member_slot *members, uint32_t count,
                          float centroids[2][MAX_DIM])
{
    uint32_t first_count = count / 2;
    for (int round = 0;; round++) {
        mean_of(members, first_count, cells->store->dim, centroids[0]);
        mean_of(members + first_count, count - first_count, cells->store->dim, centroids[1]);
        if (round == TWO_MEANS_ROUNDS)
            return first_count;
        first_count = divide(cells, members, count, centroids);
    }
}

/* Puts each member in the new cell, or in a nearby one whose centroid is nearer. */
static void settle(struct cells *cells, uint32_t cell, const struct member_slot *members,
                   uint32_t count, const struct cell_list *nearby)
{
    uint32_t staying = count;
    for (uint32_t m = 0; m < count; m++) {
        struct candidate other = nearest_of(cells, nearby, members[m].vector, LARGEST_AFTER_MOVE);
        bool moves =
            staying > MIN_CELL_SIZE && other.distance < distance_to(cells, members[m].vector, cell);
        put_member(cells, moves ? other.slot : cell, &members[m]);
        if (moves)
            staying--;
    }
}

/* Lists the slots of a cell that seem, by their codes, to be nearer to the table's vector than to
 * their own centroid. */
static uint32_t likely_to_move(const struct cells *cells, uint32_t cell, const float *vector,
                               uint32_t slots[MAX_CELL_SIZE])
{
    const struct sign_table *table = &cells->workspace->table;
    const struct cell *header = header_of(cells, cell);
    float to_own_centroid[BLOCK_SIZE], distances[BLOCK_SIZE];
    struct sign_scan scan = {
        table,          distance_to(cells, vector, cell), 1, 2 * table->base, 2 * table->step,
        to_own_centroid};
    float squares_per_factor = LENGTH_PER_FACTOR * LENGTH_PER_FACTOR * (float)cells->store->dim;
    uint32_t count = 0;
    for (uint32_t nth = 0; nth < blocks_in_use(header); nth++) {
        const struct sign_block *block = mirror_get(&cells->blocks, header->blocks[nth]);
        const struct sign_block *next =
            mirror_get(&cells->blocks, header->blocks[(nth + 1) % blocks_in_use(header)]);
        for (uint32_t lane = 0; lane < BLOCK_SIZE; lane++)
            to_own_centroid[lane] =
                squares_per_factor * block->factors[lane] * block->factors[lane];
        uint32_t lanes = cells->store->kernels->scan_signs(&scan, block, next, distances);
        for (lanes &= lanes_in_use(header, nth); lanes; lanes &= lanes - 1)
            slots[count++] = block->slots[__builtin_ctz(lanes)];
    }
    return count;
}

/* Moves into a new cell those slots of the nearby ones that are nearer to its centroid. */
static void attract(struct cells *cells, uint32_t cell, const float *centroid,
                    const struct cell_list *nearby)
{
    sign_table_fill(&cells->workspace->table, centroid, cells->store->dim);
    for (uint32_t i = 0; i < nearby->count; i++) {
        uint32_t other = nearby->cells[i], slots[MAX_CELL_SIZE];
        uint32_t count = likely_to_move(cells, other, centroid, slots);
        for (uint32_t m = 0; m < count; m++) {
            if (header_of(cells, cell)->count >= LARGEST_AFTER_MOVE ||
                header_of(cells, other)->count <= MIN_CELL_SIZE)
                break;
            store_prefetch_vector(cells->store, slots[MIN(m + 1, count - 1)], true);
            float room[MAX_DIM];
            struct member_slot member = read_member(cells, slots[m], room);
            if (distance_to(cells, room, cell) < distance_to(cells, room, other)) {
                cell_take(cells, member.slot);
                put_member(cells, cell, &member);
            }
        }
    }
}

/* Replaces a cell by two if it is nearly full, and otherwise by one. */
static void recluster(struct cells *cells, uint32_t cell)
{
    size_t dim = cells->store->dim;
    struct member_slot *members = cells->workspace->members;
    float centroids[2][MAX_DIM];
    uint32_t slots[MAX_CELL_SIZE], count = cell_close(cells, cell, slots);
    for (uint32_t m = 0; m < count; m++) {
        store_prefetch_vector(cells->store, slots[MIN(m + VECTORS_AHEAD, count - 1)], true);
        float *room = cells->workspace->vectors + m * 8 * sign_bytes(dim);
        members[m] = read_member(cells, slots[m], room);
    }
    mean_of(members, count, dim, centroids[0]);
    struct cell_list nearby = cells_near(cells, centroids[0]);

    uint32_t parts = count > LARGEST_AFTER_MOVE ? 2 : 1, starts[3] = {0, count, count}, opened[2];
    if (parts == 2)
        starts[1] = two_means(cells, members, count, centroids);
    for (uint32_t part = 0; part < parts; part++) {
        opened[part] = open_cell(cells, centroids[part]);
        settle(cells, opened[part], members + starts[part], starts[part + 1] - starts[part],
               &nearby);
    }
    for (uint32_t part = 0; part < parts; part++)
        attract(cells, opened[part], centroids[part], &nearby);
}

/* ---- Slots that come and go ---- */

/* With no `candidates`, it looks among all cells. Returns whether any cell has been replaced. */
static bool add_slot(struct cells *cells, uint32_t slot, struct cell_list candidates)
{
    float room[MAX_DIM];
    struct member_slot member = read_member(cells, slot, room);
    if (candidates.count == 0)
        candidates = cells_near(cells, room);
    uint32_t cell = nearest_of(cells, &candidates, room, MAX_CELL_SIZE).slot;
    if (cell == NONE) {
        assert(candidates.count == 0);
        cell = open_cell(cells, room);
    }
    put_member(cells, cell, &member);
    const struct cell *header = header_of(cells, cell);
    if (header->count < MAX_CELL_SIZE && header->arrivals < ARRIVALS_PER_CENTROID)
        return false;
    recluster(cells, cell);
    return true;
}

void clustering_add(struct graph *graph, uint32_t slot)
{
    if (is_shown(graph, graph->back, slot) && cell_of(&graph->cells, slot) == NONE)
        add_slot(&graph->cells, slot, cells_of_neighbours(graph, slot));
}

/* Gives all the slots of a cell but one to the cells around it. */
static void dissolve(struct cells *cells, uint32_t cell, uint32_t left_out)
{
    float centroid[MAX_DIM];
    read_centroid(cells, cell, centroid);
    uint32_t slots[MAX_CELL_SIZE], count = cell_close(cells, cell, slots);
    struct cell_list nearby = cells_near(cells, centroid);
    for (uint32_t m = 0; m < count; m++)
        if (slots[m] != left_out && add_slot(cells, slots[m], nearby))
            nearby = cells_near(cells, centroid);
}

void clustering_remove(struct graph *graph, uint32_t slot)
{
    struct cells *cells = &graph->cells;
    uint32_t cell = cell_of(cells, slot);
    bool is_only_cell = totals_of(cells)->cells - cells->free_cells.count == 1;
    if (header_of(cells, cell)->count > (is_only_cell ? 1 : MIN_CELL_SIZE))
        cell_take(cells, slot);
    else
        dissolve(cells, cell, slot);
}
