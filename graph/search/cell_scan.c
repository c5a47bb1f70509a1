#include "graph/search/cell_scan.h"

#include <sys/param.h>

#include "graph/search/estimates.h"
#include "graph/search/rerank.h"

enum {
    MIN_CELLS_PER_STEP = 2,
    MAX_CELLS_PER_STEP = 16,
    MIN_WINDOW = 8, /* of cells */
    BLOCKS_AHEAD = 3,
    CELLS_AHEAD = 2,
    MAX_WANTED = 1 << 18,
    LANES_PER_BLOCK = 8, /* that are bounded in the time that a block is scanned */
};

/* These trade time for recall, and `bench/run auction` and `filters` show both. */
#define TAIL_WEIGHT 0.5 /* see has_found_enough() */
#define FEW_MATCHES 1.5 /* that are expected among a block's hopeful lanes */

/* How much a scan allows for what it does not know. All but the first are in deviations. */
struct allowances {
    double missed;      /* the share of the hits that may be */
    float z_score;      /* up to which every cell is scanned */
    float block;        /* beyond the queue's z-score, since a block that is passed over is lost */
    float upper, lower; /* of a 1-bit code's error, in a slot's bounds */
};

/* One scan under way. */
struct scanning {
    struct search *search;
    const struct cell_queue *queue;
    struct shortlist *shortlist;
    const struct cells *cells;
    const struct sign_table *table;
    struct allowances allow;
    double affordable; /* the cost that it may still run up */

    /* Cells are counted from the first that had a slot to offer. The latest of them are a window,
     * over which it is counted how many slots came to be among the wanted. */
    uint32_t before_window, in_window, entered;
};

/* A block that is about to be scanned. */
struct visit {
    const struct cell_outlook *outlook;
    uint32_t block, lanes;
    uint32_t hopeful; /* those of the lanes that are likely enough to be within their limits */
};

struct visits {
    uint32_t count;
    struct visit list[MAX_CELLS_PER_STEP * MAX_CELL_BLOCKS];
};

/* Each doubling of ef halves what may be missed, and widens the other allowances by a step.
 * Without a formula, a low ef was meant for a beam search, and a scan does not follow it down. */
static struct allowances allowances_for(const struct graph_query *query)
{
    float doublings = (float)log2(query->ef / typical_ef(query->k));
    if (!ranks_by_score(query))
        doublings = fmaxf(doublings, 0.5F);
    return (struct allowances){.missed = fmin(0.05 / exp2f(doublings), 0.5),
                               .z_score = fmaxf(1.5F + 0.4F * doublings, 0),
                               .block = 0.4F + fmaxf(doublings, 0.1F * doublings),
                               .upper = fmaxf(1.5F + 0.3F * doublings, 0),
                               .lower = 1.25F};
}

static void charge(struct scanning *scanning, double cost)
{
    scanning->affordable -= cost;
    budget_charge(scanning->search->query->budget, (size_t)cost);
}

static bool must_give_up(const struct scanning *scanning)
{
    return scanning->search->query->budget->exhausted || scanning->affordable < 0 ||
           scanning->shortlist->prospects.count > MAX_WANTED;
}

/* ---- Scanning blocks ---- */

static const float *stored_values(const struct scanning *scanning, uint32_t column, uint32_t block)
{
    return view_get(scanning->search->view, &scanning->cells->columns[column].values, block);
}

static void prefetch_column(const struct scanning *scanning, uint32_t column,
                            const struct cell *header)
{
    const struct view_array values =
        view_array_of(scanning->search->view, &scanning->cells->columns[column].values);
    for (uint32_t nth = 0; nth < blocks_in_use(header); nth++)
        prefetch(view_array_get(&values, header->blocks[nth]), BLOCK_SIZE * sizeof(float));
}

static void prefetch_values(const struct scanning *scanning, const struct cell *header)
{
    const struct ranking *ranking = scanning->search->query->ranking;
    for (uint32_t c = 0; ranking && c < ranking->column_count; c++)
        if (!ranking->columns[c].by_key)
            prefetch_column(scanning, ranking->columns[c].number, header);
    for (uint32_t c = 0; ranking && c < ranking->key_column_count; c++)
        prefetch_column(scanning, ranking->key_columns[c].number, header);
}

/* Those of the block's lanes, which are in use, whose keys are acceptable. Keys that have values
 * need no test, since their limits see to it. */
static uint32_t lanes_with_keys(const struct scanning *scanning, uint32_t block, uint32_t lanes)
{
    const struct ranking *ranking = scanning->search->query->ranking;
    for (uint32_t c = 0; ranking && c < ranking->key_column_count; c++) {
        const struct key_column *column = &ranking->key_columns[c];
        if (column->has_values)
            continue;
        const float *keys = stored_values(scanning, column->number, block);
        for (uint32_t left = lanes; left; left &= left - 1) {
            int lane = __builtin_ctz(left);
            bool fails = !subset_has(column->acceptable, (uint32_t)keys[lane]);
            lanes &= ~((uint32_t)fails << lane);
        }
    }
    return lanes;
}

static const struct sign_block *block_of(const struct scanning *scanning, const struct visit *visit)
{
    return view_get(scanning->search->view, &scanning->cells->blocks, visit->block);
}

/* Whether the lanes are so few that there is a good chance of none being acceptable. Finding that
 * out is then quicker than scanning the block. */
static bool is_sparse(const struct scanning *scanning, uint32_t lanes)
{
    return lanes && __builtin_popcount(lanes) * scanning->search->query->selectivity < FEW_MATCHES;
}

/* Lists those of the cell's blocks that have a slot with a chance at that z-score. A high bid
 * brings its whole cell forward in the queue, but matters to only one block. */
static void list_hopeful_blocks(const struct scanning *scanning, const struct cell_outlook *outlook,
                                const struct cell *header, float z_score, struct visits *visits)
{
    const struct ranking *ranking = scanning->search->query->ranking;
    uint32_t hopeful[MAX_CELL_BLOCKS], blocks = blocks_in_use(header), count = visits->count;
    for (uint32_t nth = 0; nth < MAX_CELL_BLOCKS; nth++)
        hopeful[nth] = UINT32_MAX;
    hopeful[blocks - 1] = lanes_in_use(header, blocks - 1);
    if (ranking)
        keep_hopeful_lanes(scanning->search, header, outlook->mean - z_score * outlook->deviation,
                           hopeful);
    for (uint32_t nth = 0; ranking && ranking->key_column_count && nth < blocks; nth++)
        if (is_sparse(scanning, hopeful[nth]))
            hopeful[nth] = lanes_with_keys(scanning, header->blocks[nth], hopeful[nth]);
    for (uint32_t nth = 0; nth < blocks; nth++) {
        visits->list[count] =
            (struct visit){outlook, header->blocks[nth], lanes_in_use(header, nth), hopeful[nth]};
        count += hopeful[nth] != 0; /* without a branch */
    }
    visits->count = count;
}

/* Lists the hopeful blocks of the next few cells. Returns how many cells those are. */
static uint32_t take_cells(struct scanning *scanning, struct visits *visits)
{
    const struct cell_outlook *outlooks[MAX_CELLS_PER_STEP];
    const struct cell *headers[MAX_CELLS_PER_STEP];
    struct search *search = scanning->search;
    uint32_t size = (scanning->before_window + scanning->in_window) / 8, cells = 0;
    size = MAX(MIN_CELLS_PER_STEP, MIN(size, MAX_CELLS_PER_STEP));
    for (; cells < size && (outlooks[cells] = cell_queue_next(search)); cells++) {
        headers[cells] = view_get(search->view, &scanning->cells->headers, outlooks[cells]->cell);
        prefetch(headers[cells], sizeof(struct cell));
    }

    visits->count = 0;
    float z_score =
        MAX(cell_queue_z_score(scanning->queue), scanning->allow.z_score) + scanning->allow.block;
    for (uint32_t i = 0, fetched = 0; i < cells; i++) {
        for (; fetched < cells && fetched <= i + CELLS_AHEAD; fetched++)
            prefetch_values(scanning, headers[fetched]);
        list_hopeful_blocks(scanning, outlooks[i], headers[i], z_score, visits);
    }
    return cells;
}

static void keep_blocks_in_subset(const struct scanning *scanning, struct visits *visits)
{
    uint32_t tested[COUNT_OF(visits->list)]; /* lanes; 0 for a block that is kept untested */
    for (uint32_t i = 0; i < visits->count; i++) {
        tested[i] = is_sparse(scanning, visits->list[i].hopeful) ? visits->list[i].hopeful : 0;
        if (tested[i])
            prefetch(block_of(scanning, &visits->list[i])->slots, BLOCK_SIZE * sizeof(uint32_t));
    }
    const uint64_t *subset = scanning->search->query->subset.bits;
    uint32_t kept = 0;
    for (uint32_t i = 0; i < visits->count; i++) {
        const uint32_t *slots = block_of(scanning, &visits->list[i])->slots;
        bool is_kept = !tested[i];
        for (uint32_t lanes = tested[i]; lanes; lanes &= lanes - 1)
            is_kept |= subset_has(subset, slots[__builtin_ctz(lanes)]);
        visits->list[kept] = visits->list[i];
        kept += is_kept;
    }
    visits->count = kept;
}

static void admit(struct scanning *scanning)
{
    scanning->search->searcher->limits.work += scanning->shortlist->bounding.count;
    scanning->entered += shortlist_admit(scanning->search);
}

/* Puts on their way to be bounded those of the block's slots that may be within their limits. */
static void scan_block(struct scanning *scanning, const struct visit *visit,
                       const struct sign_block *next)
{
    const struct sign_block *block = block_of(scanning, visit);
    const struct sign_table *table = scanning->table;
    float weight = scanning->queue->is_product ? 1 : 2, to_centroid = visit->outlook->to_centroid;
    /* The deviation of a code's distance, for a factor of 1. */
    float error = ERROR_PER_FACTOR * reach_of(scanning->queue, to_centroid) + weight * table->noise;
    float limits[BLOCK_SIZE], least[BLOCK_SIZE];
    limits_of_block(scanning->search, visit->block, limits);
    struct sign_scan scan = {.table = table,
                             .to_centroid = to_centroid,
                             .offset_weight = scanning->queue->is_product ? 0 : 1,
                             .base = weight * table->base + scanning->allow.upper * error,
                             .step = weight * table->step,
                             .limits = limits};
    uint32_t lanes =
        visit->lanes & scanning->cells->store->kernels->scan_signs(&scan, block, next, least);
    if (!lanes)
        return;
    lanes &= lanes_in_ranges(scanning->search, visit->block);
    lanes = lanes_with_keys(scanning, visit->block, lanes);

    const uint64_t *subset = scanning->search->query->subset.bits;
    struct shortlist *shortlist = scanning->shortlist;
    struct bounding *bounding = &shortlist->bounding;
    float width = (scanning->allow.upper + scanning->allow.lower) * error;
    uint32_t count = bounding->count;
    for (; lanes; lanes &= lanes - 1) {
        uint32_t lane = (uint32_t)__builtin_ctz(lanes), slot = block->slots[lane];
        shortlist->slots[count] = slot;
        shortlist->positions[count] = visit->block * BLOCK_SIZE + lane;
        bounding->similarity.highs[count] = least[lane];
        bounding->similarity.lows[count] = least[lane] + width * block->factors[lane];
        count += !subset || subset_has(subset, slot); /* without a branch */
    }
    bounding->count = count;
}

/* Admitting may let the writer pass, so no pointer to a block outlasts it. */
static void scan_blocks(struct scanning *scanning, const struct visits *visits)
{
    size_t block_bytes = scanning->cells->blocks.element_size;
    uint32_t count = visits->count;
    for (uint32_t i = 0; i < MIN(count, BLOCKS_AHEAD); i++)
        prefetch(block_of(scanning, &visits->list[i]), MIN(block_bytes, 1024));
    for (uint32_t i = 0; i < count; i++) {
        const struct visit *next = &visits->list[MIN(i + BLOCKS_AHEAD, count - 1)];
        scan_block(scanning, &visits->list[i], block_of(scanning, next));
        if (scanning->shortlist->bounding.count > BOUNDED_TOGETHER - BLOCK_SIZE)
            admit(scanning);
    }
    admit(scanning);
    scanning->search->searcher->limits.work += (size_t)count * LANES_PER_BLOCK;
    charge(scanning, count * cost_of_block(block_bytes));
}

/* Scans the next few cells, and returns how many. */
static uint32_t scan_step(struct scanning *scanning)
{
    const struct graph_query *query = scanning->search->query;
    struct visits visits;
    if (limits_update(scanning->search))
        cell_queue_sort(scanning->search);
    uint32_t cells = take_cells(scanning, &visits);
    if (query->subset.bits)
        keep_blocks_in_subset(scanning, &visits);
    scan_blocks(scanning, &visits);
    return cells;
}

/* ---- When to stop ---- */

/* Past the window, the rate at which cells add to the wanted goes on falling. So the slots that are
 * still to be found are about as many as the window's rate would give over a share of the cells
 * before it. A window in which none was found is taken to have had one. */
static bool has_found_enough(struct scanning *scanning)
{
    if (4 * scanning->in_window < scanning->before_window || scanning->in_window < MIN_WINDOW)
        return false;
    double tolerated = scanning->allow.missed * scanning->shortlist->threshold.n;
    double per_entered = TAIL_WEIGHT * scanning->before_window / scanning->in_window;
    if (scanning->before_window > 0 && (scanning->entered + 1) * per_entered <= tolerated)
        return true;
    if (scanning->before_window == 0 || scanning->entered * per_entered > tolerated) {
        scanning->before_window += scanning->in_window;
        scanning->in_window = 0;
        scanning->entered = 0;
    }
    return false;
}

static bool fill_shortlist(struct scanning *scanning, uint32_t wanted, struct error *error)
{
    struct shortlist *shortlist = scanning->shortlist;
    shortlist_reset(shortlist, wanted);
    if (!cell_queue_fill(scanning->search, error))
        return false;
    charge(scanning,
           (double)scanning->queue->outlooks.count * cost_of_centroid(scanning->cells->store->dim));
    scanning->before_window = scanning->in_window = scanning->entered = 0;
    for (uint32_t cells; !must_give_up(scanning) && (cells = scan_step(scanning)) > 0;) {
        if (shortlist->prospects.count)
            scanning->in_window += cells;
        if (shortlist->threshold.value > -INFINITY && has_found_enough(scanning) &&
            cell_queue_z_score(scanning->queue) > scanning->allow.z_score)
            break;
    }
    return true;
}

/* The threshold counts on slots that may turn out not to be acceptable. It was right if k hits are
 * above it, or if it dropped nothing. */
static bool threshold_held(const struct scanning *scanning)
{
    const struct search *search = scanning->search;
    double threshold = scanning->shortlist->threshold.value;
    return threshold == -INFINITY || -best_hits_bound(search->best) >= threshold;
}

bool cell_scan(struct search *search, struct error *error)
{
    const struct graph_query *query = search->query;
    struct searcher *searcher = search->searcher;
    search->fell_short = true;
    if (!cell_queue_take_query(search))
        return true;
    sign_table_fill(&searcher->sign_table, searcher->queue.rotated, search->graph->store.dim);
    struct scanning scanning = {.search = search,
                                .queue = &searcher->queue,
                                .shortlist = &searcher->shortlist,
                                .cells = &search->graph->cells,
                                .table = &searcher->sign_table,
                                .allow = allowances_for(query),
                                .affordable =
                                    cell_scan_max_cost(search->graph, search->view, query)};

    for (double wanted = cell_scan_size(query); wanted <= MAX_WANTED;) {
        if (!fill_shortlist(&scanning, (uint32_t)wanted, error))
            return false;
        if (must_give_up(&scanning))
            break;
        double share;
        if (!shortlist_rerank(search, &share, error))
            return false;
        search->fell_short = !threshold_held(&scanning);
        if (!search->fell_short)
            break;
        wanted *= 1.5 / MAX(share, 1.0 / 16);
        scanning.allow.lower += 1;
    }
    shortlist_reset(scanning.shortlist, 1); /* which gives back the memory of a long one */
    array_clear(&searcher->limits.key_limits);
    return true;
}
