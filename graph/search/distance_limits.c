#include "graph/search/distance_limits.h"

#include <float.h>
#include <sys/param.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "graph/search/rerank.h"

/* A value's bucket goes by the leading bits of its height above the zone's lowest, as a float.
 * So there are eight buckets to each doubling, which suits heavy-tailed bids and even ones. */
enum { BUCKET_SHIFT = 20, DOUBLINGS = 15, BISECTIONS = 9, MAX_NARROWINGS = 4 };

enum { KEYS_PER_BISECTED_LANE = 4, CELLS_PER_BISECTED_LANE = 4 };

/* The limits are found again only once the scan has done this many times as much other work. */
#define WORK_PER_UPDATE 1.5

#define LARGEST_VALUE 1e37F /* of a column that has buckets, so that no height overflows */
#define LARGEST_COSINE_DISTANCE 4.0F

static const struct zone no_values = {INFINITY, -INFINITY};

/* ---- Buckets ---- */

static int32_t leading_bits(float height)
{
    int32_t bits;
    memcpy(&bits, &height, sizeof bits);
    return bits >> BUCKET_SHIFT;
}

static float height_with(int32_t leading)
{
    int32_t bits = leading << BUCKET_SHIFT;
    float height;
    memcpy(&height, &bits, sizeof height);
    return height;
}

/* Of a value within the zone. A NaN gets the first, and any other value some bucket. */
static int32_t bucket_of(const struct column_limits *column, float value)
{
    int32_t bucket = leading_bits(value - column->zone.low + column->least_height) -
                     leading_bits(column->least_height) + 1;
    return bucket & -(int32_t)((uint32_t)bucket < VALUE_BUCKETS);
}

/* From the first bucket to the last. It is a little wide, to allow for the rounding of heights. */
static struct zone zone_of_buckets(const struct column_limits *column, int32_t first, int32_t last)
{
    if (first > last || first == 0)
        return no_values;
    struct zone all = column->zone;
    int32_t before_first = leading_bits(column->least_height) - 1;
    float low = height_with(before_first + first), high = height_with(before_first + last + 1);
    float rounding = 4 * FLT_EPSILON * (fabsf(all.low) + high);
    return (struct zone){MAX(all.low, all.low + (low - column->least_height) - rounding),
                         MIN(all.high, all.low + (high - column->least_height) + rounding)};
}

/* The first bucket and the last that leave a slot at that distance a chance are found by binary
 * searches, without a branch. */
static struct zone values_with_chance(const struct column_limits *column, float distance)
{
    if (!column->has_buckets || distance == -INFINITY)
        return column->zone;
    int32_t before_first = 0, last = 0;
    for (int32_t stride = VALUE_BUCKETS / 2; stride > 0; stride /= 2) {
        before_first += stride & -(int32_t)(column->up_to[before_first + stride] < distance);
        last += stride & -(int32_t)(column->from[last + stride] >= distance);
    }
    return zone_of_buckets(column, before_first + 1, last);
}

static void summarise(struct column_limits *column)
{
    float up_to = -INFINITY, from = -INFINITY;
    column->up_to[0] = column->from[0] = -INFINITY;
    for (int bucket = 1; bucket < VALUE_BUCKETS; bucket++) {
        up_to = MAX(up_to, column->distances[bucket]);
        from = MAX(from, column->distances[VALUE_BUCKETS - bucket]);
        column->up_to[bucket] = up_to;
        column->from[VALUE_BUCKETS - bucket] = from;
    }
}

static void lay_buckets(struct column_limits *column, struct zone zone, float limit)
{
    column->zone = zone;
    column->least_height = MAX(ldexpf(zone.high - zone.low, -DOUBLINGS), FLT_MIN);
    for (int bucket = 1; bucket < VALUE_BUCKETS; bucket++)
        column->distances[bucket] = limit;
    summarise(column);
}

/* Lowers each lane's limit to the table's entry at its place. */
static void lower_by_table(const float *table, const int32_t places[BLOCK_SIZE],
                           float *restrict limits)
{
    for (int lane = 0; lane < BLOCK_SIZE; lane += 4) {
        const int32_t *at = places + lane;
        floats four;
        memcpy(&four, limits + lane, sizeof four);
        four = floats_lower((floats){table[at[0]], table[at[1]], table[at[2]], table[at[3]]}, four);
        memcpy(limits + lane, &four, sizeof four);
    }
}

/* ---- Finding the limits ---- */

static uint32_t count_columns(const struct search *search)
{
    return search->query->ranking ? search->query->ranking->column_count : 0;
}

static struct zone zone_of_all_cells(const struct search *search, uint32_t c)
{
    const struct ranking_column *given = &search->query->ranking->columns[c];
    if (given->by_key)
        return (struct zone){given->least, given->greatest};
    const struct view_array zones = view_array_of(search->view, &column_at(search, c)->zones);
    const struct cell_queue *queue = &search->searcher->queue;
    struct zone all = no_values;
    for (size_t i = 0; i < queue->outlooks.count; i++) {
        const struct zone *zone = view_array_get(&zones, queue->outlooks.items[i].cell);
        all = (struct zone){MIN(all.low, zone->low), MAX(all.high, zone->high)};
    }
    return all;
}

static uint32_t count_key_columns(const struct search *search)
{
    return search->query->ranking ? search->query->ranking->key_column_count : 0;
}

static void lower_by_column(const struct column_limits *column, const float *restrict values,
                            float *restrict limits)
{
    int32_t buckets[BLOCK_SIZE];
    for (int lane = 0; lane < BLOCK_SIZE; lane++)
        buckets[lane] = bucket_of(column, values[lane]);
    lower_by_table(column->distances, buckets, limits);
}

static void lower_key_limits(struct search *search)
{
    static_assert(KEYS_TOGETHER % BLOCK_SIZE == 0, "keys take the place of a block's lanes");
    const struct ranking *ranking = search->query->ranking;
    struct distance_limits *limits = &search->searcher->limits;
    for (uint32_t k = 0; k < ranking->key_column_count; k++) {
        const struct key_column *keys = &ranking->key_columns[k];
        for (uint32_t c = 0; c < ranking->column_count; c++) {
            if (ranking->columns[c].number != keys->number || !limits->columns[c].has_buckets)
                continue;
            for (uint32_t key = 0; key < keys->key_count; key += BLOCK_SIZE)
                lower_by_column(&limits->columns[c], ranking->columns[c].by_key + key,
                                limits->of_keys[k] + key);
        }
    }
}

static bool reset_key_limits(struct search *search)
{
    const struct ranking *ranking = search->query->ranking;
    struct distance_limits *limits = &search->searcher->limits;
    size_t total = 0;
    for (uint32_t k = 0; k < count_key_columns(search); k++)
        if (ranking->key_columns[k].has_values)
            total += padded_key_count(ranking->key_columns[k].key_count);
    limits->key_limits.failed = false;
    if (total && !array_reserve(&limits->key_limits, total))
        return false;
    limits->key_count = total;
    float *next = limits->key_limits.items;
    for (uint32_t k = 0; k < count_key_columns(search); k++) {
        const struct key_column *keys = &ranking->key_columns[k];
        if (!keys->has_values)
            continue;
        limits->of_keys[k] = next;
        for (uint32_t key = 0; key < padded_key_count(keys->key_count); key++) {
            static const float by_acceptance[2] = {-INFINITY, INFINITY};
            bool is_acceptable =
                key < keys->key_count && (!keys->acceptable || subset_has(keys->acceptable, key));
            *next++ = by_acceptance[is_acceptable];
        }
    }
    return true;
}

bool limits_reset(struct search *search, float nearest, float farthest)
{
    struct distance_limits *limits = &search->searcher->limits;
    limits->nearest = nearest;
    limits->farthest = farthest;
    limits->threshold = -INFINITY;
    limits->work = SIZE_MAX / 2; /* so that the first threshold is followed at once */
    limits->for_all = INFINITY;
    for (uint32_t c = 0; c < count_columns(search); c++) {
        const struct ranking_column *given = &search->query->ranking->columns[c];
        struct column_limits *column = &limits->columns[c];
        struct zone zone = zone_of_all_cells(search, c);
        if (given->has_range)
            zone = (struct zone){MAX(zone.low, given->low), MIN(zone.high, given->high)};
        column->has_buckets = given->is_scored && zone.low <= zone.high &&
                              zone.low > -LARGEST_VALUE && zone.high < LARGEST_VALUE;
        column->distances[0] = given->has_range ? -INFINITY : INFINITY;
        lay_buckets(column, zone, INFINITY);
    }
    return reset_key_limits(search);
}

/* Sets the bounding's scores for slots that lie at least so far away. */
static void bound_beyond(struct search *search, const float *distances, uint32_t count)
{
    struct bounding *bounding = &search->searcher->shortlist.bounding;
    bool is_cosine = search->graph->store.metric == METRIC_COSINE;
    for (uint32_t i = 0; i < count; i++) {
        bounding->similarity.highs[i] = distances[i];
        bounding->similarity.lows[i] = is_cosine ? LARGEST_COSINE_DISTANCE : FLT_MAX;
    }
    bounding->count = count;
    bounding->slots = NULL;
    bound_scores(search, bounding);
    bounding->count = 0;
}

/* Lowers a limit for each of the first lanes of the bounding, whose columns have been filled in. A
 * lane with no chance at any distance gets -INFINITY. */
static void bisect(struct search *search, float *distances, uint32_t count)
{
    const struct distance_limits *limits = &search->searcher->limits;
    const double *highs = search->searcher->shortlist.bounding.highs;
    float hopeful[VALUE_BUCKETS], tried[VALUE_BUCKETS];
    for (uint32_t i = 0; i < count; i++)
        hopeful[i] = limits->nearest;
    bound_beyond(search, hopeful, count);
    for (uint32_t i = 0; i < count; i++)
        distances[i] = highs[i] > limits->threshold ? distances[i] : -INFINITY;

    for (int round = 0; round < BISECTIONS; round++) {
        for (uint32_t i = 0; i < count; i++)
            tried[i] = hopeful[i] / 2 + MAX(MIN(distances[i], limits->farthest), hopeful[i]) / 2;
        bound_beyond(search, tried, count);
        for (uint32_t i = 0; i < count; i++) {
            bool has_chance = highs[i] > limits->threshold;
            hopeful[i] = has_chance ? tried[i] : hopeful[i];
            distances[i] = has_chance ? distances[i] : MIN(distances[i], tried[i]);
        }
    }
}

static void put_whole_zone(struct search *search, uint32_t c)
{
    for (uint32_t bucket = 0; bucket < VALUE_BUCKETS; bucket++)
        put_zone(&search->searcher->shortlist.bounding.columns[c], bucket,
                 search->searcher->limits.columns[c].zone);
}

/* Returns whether the values that still have a chance are so few that they got new buckets. */
static bool narrow_zone(struct column_limits *column)
{
    struct zone old = column->zone, left = values_with_chance(column, -FLT_MAX);
    if (left.low > left.high || left.high - left.low >= (old.high - old.low) / 4)
        return false;
    lay_buckets(column, left, column->from[1]);
    return true;
}

static void update_column(struct search *search, uint32_t c)
{
    struct column_limits *column = &search->searcher->limits.columns[c];
    int narrowings = 0;
    do {
        for (int32_t bucket = 0; bucket < VALUE_BUCKETS; bucket++)
            put_zone(&search->searcher->shortlist.bounding.columns[c], (uint32_t)bucket,
                     zone_of_buckets(column, bucket, bucket));
        bisect(search, column->distances, VALUE_BUCKETS);
        summarise(column);
    } while (narrowings++ < MAX_NARROWINGS && narrow_zone(column));
    put_whole_zone(search, c);
}

static uint32_t count_columns_with_buckets(const struct search *search)
{
    uint32_t count = 0;
    for (uint32_t c = 0; c < count_columns(search); c++)
        count += search->searcher->limits.columns[c].has_buckets;
    return count;
}

/* In lanes. It includes sorting the cells again. */
static size_t cost_of_update(const struct search *search)
{
    const struct distance_limits *limits = &search->searcher->limits;
    size_t lanes = (size_t)count_columns_with_buckets(search) * VALUE_BUCKETS;
    return BISECTIONS * MAX(lanes, BLOCK_SIZE) + limits->key_count / KEYS_PER_BISECTED_LANE +
           cell_queue_count_to_sort(&search->searcher->queue) / CELLS_PER_BISECTED_LANE;
}

bool limits_update(struct search *search)
{
    struct distance_limits *limits = &search->searcher->limits;
    double bar = shortlist_bar(&search->searcher->shortlist);
    if (!ranks_by_score(search->query))
        limits->for_all = (float)-search->searcher->shortlist.threshold.value;
    if (bar == limits->threshold ||
        (double)limits->work < WORK_PER_UPDATE * (double)cost_of_update(search))
        return false;
    limits->threshold = bar;
    limits->work = 0;
    if (!ranks_by_score(search->query))
        return true;
    uint32_t columns = count_columns(search);
    for (uint32_t c = 0; c < columns; c++)
        put_whole_zone(search, c);
    if (count_columns_with_buckets(search) == 0)
        bisect(search, &limits->for_all, 1);
    for (uint32_t c = 0; c < columns; c++)
        if (limits->columns[c].has_buckets)
            update_column(search, c);
    lower_key_limits(search);
    return true;
}

/* ---- Using them ---- */

/* A zone does not tell whether some slot lacks a value. The loops are apart so that the first and
 * the last can be vectorised. */
static void lower_by_zones(const struct column_limits *column, const struct zone *zones,
                           uint32_t count, float *restrict limits)
{
    int32_t firsts[CELLS_TOGETHER], lasts[CELLS_TOGETHER];
    float of_values[CELLS_TOGETHER];
    for (uint32_t i = 0; i < count; i++) {
        float low = MAX(zones[i].low, column->zone.low),
              high = MIN(zones[i].high, column->zone.high);
        int32_t has_any = -(int32_t)(low <= high);
        firsts[i] = bucket_of(column, low) & has_any;
        lasts[i] = bucket_of(column, high) & has_any;
    }
    for (uint32_t i = 0; i < count; i++)
        of_values[i] = MIN(column->from[firsts[i]], column->up_to[lasts[i]]);
    for (uint32_t i = 0; i < count; i++)
        limits[i] = MIN(limits[i], MAX(of_values[i], column->distances[0]));
}

void limits_of_cells(const struct search *search, const uint32_t *cells, uint32_t count,
                     float *limits)
{
    const struct distance_limits *all = &search->searcher->limits;
    float for_all = MIN(all->for_all, all->farthest);
    for (uint32_t i = 0; i < count; i++)
        limits[i] = for_all;
    for (uint32_t c = 0; c < count_columns(search); c++) {
        const struct column_limits *column = &all->columns[c];
        if (!column->has_buckets)
            continue;
        if (search->query->ranking->columns[c].by_key) {
            /* A zone of keys says nothing of their values. */
            for (uint32_t i = 0; i < count; i++)
                limits[i] = MIN(limits[i], MAX(column->from[1], column->distances[0]));
            continue;
        }
        const struct view_array stored = view_array_of(search->view, &column_at(search, c)->zones);
        struct zone zones[CELLS_TOGETHER];
        for (uint32_t i = 0; i < count; i++)
            zones[i] = *(const struct zone *)view_array_get(&stored, cells[i]);
        lower_by_zones(column, zones, count, limits);
    }
}

static const float *values_of_block(const struct search *search, uint32_t number, uint32_t block)
{
    return view_get(search->view, &search->graph->cells.columns[number].values, block);
}

/* A lane that is not in use may hold anything. */
static void lower_by_keys(const struct search *search, uint32_t block, float limits[BLOCK_SIZE])
{
    for (uint32_t k = 0; k < count_key_columns(search); k++) {
        const struct key_column *column = &search->query->ranking->key_columns[k];
        if (!column->has_values)
            continue;
        const float *stored = values_of_block(search, column->number, block);
        float last = (float)(column->key_count - 1);
        int32_t keys[BLOCK_SIZE];
        for (int lane = 0; lane < BLOCK_SIZE; lane++)
            keys[lane] = (int32_t)MIN(MAX(stored[lane], 0), last);
        lower_by_table(search->searcher->limits.of_keys[k], keys, limits);
    }
}

/* A bit for each lane of eight conditions. */
ALWAYS_INLINE uint32_t bits_of_conditions(const integers conditions[8])
{
#ifdef __SSE2__
    uint32_t bits = 0;
    for (int half = 0; half < 2; half++) {
        const integers *four = conditions + 4 * half;
        __m128i first = _mm_packs_epi32((__m128i)four[0], (__m128i)four[1]);
        __m128i second = _mm_packs_epi32((__m128i)four[2], (__m128i)four[3]);
        bits |= (uint32_t)_mm_movemask_epi8(_mm_packs_epi16(first, second)) << 16 * half;
    }
    return bits;
#else
    unsigned_integers bits = {0};
    for (int i = 0; i < 8; i++)
        bits |= (unsigned_integers)conditions[i] & (unsigned_integers){1, 2, 4, 8} << 4 * i;
    return bits[0] | bits[1] | bits[2] | bits[3];
#endif
}

ALWAYS_INLINE uint32_t lanes_within(const float values[BLOCK_SIZE], struct zone zone,
                                    bool with_none)
{
    integers conditions[BLOCK_SIZE / 4];
    for (int i = 0; i < BLOCK_SIZE / 4; i++) {
        floats four;
        memcpy(&four, values + 4 * i, sizeof four);
        conditions[i] = with_none ? (four < zone.low) | (four > zone.high)
                                  : (four >= zone.low) & (four <= zone.high);
    }
    uint32_t bits = bits_of_conditions(conditions);
    return with_none ? ~bits : bits;
}

static void keep_lanes_by_keys(const struct search *search, const struct cell *header,
                               float distance, uint32_t *lanes)
{
    for (uint32_t nth = 0; nth < blocks_in_use(header); nth++) {
        if (!lanes[nth])
            continue;
        float limits[BLOCK_SIZE];
        for (int lane = 0; lane < BLOCK_SIZE; lane++)
            limits[lane] = FLT_MAX;
        lower_by_keys(search, header->blocks[nth], limits);
        lanes[nth] &= lanes_within(limits, (struct zone){MAX(distance, -FLT_MAX), FLT_MAX}, false);
    }
}

void keep_hopeful_lanes(const struct search *search, const struct cell *header, float distance,
                        uint32_t *restrict lanes)
{
    for (uint32_t c = 0; c < count_columns(search); c++) {
        if (search->query->ranking->columns[c].by_key)
            continue;
        const struct column_limits *column = &search->searcher->limits.columns[c];
        const struct view_array values = view_array_of(search->view, &column_at(search, c)->values);
        struct zone zone = values_with_chance(column, distance);
        for (uint32_t nth = 0; nth < blocks_in_use(header); nth++) {
            const float *of_block = view_array_get(&values, header->blocks[nth]);
            lanes[nth] &= column->distances[0] >= distance ? lanes_within(of_block, zone, true)
                                                           : lanes_within(of_block, zone, false);
        }
    }
    if (search->searcher->limits.key_count)
        keep_lanes_by_keys(search, header, distance, lanes);
}

void limits_of_block(const struct search *search, uint32_t block, float limits[BLOCK_SIZE])
{
    const struct distance_limits *all = &search->searcher->limits;
    float for_all = all->for_all;
    for (int lane = 0; lane < BLOCK_SIZE; lane++)
        limits[lane] = for_all;
    for (uint32_t c = 0; c < count_columns(search); c++) {
        const struct ranking_column *given = &search->query->ranking->columns[c];
        if (!given->by_key && all->columns[c].has_buckets)
            lower_by_column(&all->columns[c], values_of_block(search, given->number, block),
                            limits);
    }
    if (all->key_count)
        lower_by_keys(search, block, limits);
}

uint32_t lanes_in_ranges(const struct search *search, uint32_t block)
{
    uint32_t lanes = UINT32_MAX;
    for (uint32_t c = 0; c < count_columns(search); c++) {
        const struct ranking_column *given = &search->query->ranking->columns[c];
        if (!given->by_key && given->has_range)
            lanes &= lanes_within(values_of_block(search, given->number, block),
                                  search->searcher->limits.columns[c].zone, false);
    }
    return lanes;
}
