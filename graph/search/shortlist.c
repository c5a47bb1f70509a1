#include "graph/search/shortlist.h"

#include <float.h>
#include <sys/param.h>

#include "graph/search/rerank.h"

enum {
    FIRST_THINNED = 16384,
    FEWEST_RERANKED = 16, /* at a time, so that they come from memory together */
    REFINED_FROM = 2,     /* prospects for each that is wanted; with fewer, it would save nothing */
};

void shortlist_reset(struct shortlist *shortlist, uint32_t wanted)
{
    threshold_reset(&shortlist->threshold, wanted);
    array_clear(&shortlist->prospects);
    array_clear(&shortlist->scratch);
    shortlist->thinned_at = FIRST_THINNED;
    shortlist->bounding.count = 0;
    shortlist->unscored_count = 0;
}

void shortlist_release(struct shortlist *shortlist)
{
    array_free(&shortlist->threshold.above);
    array_free(&shortlist->prospects);
    array_free(&shortlist->scratch);
}

/* As store_score() does it. */
static void to_similarities(enum metric metric, float *distances, uint32_t count)
{
    if (metric == METRIC_COSINE)
        for (uint32_t i = 0; i < count; i++)
            distances[i] = 1 - distances[i] / 2;
    else if (metric == METRIC_L2)
        for (uint32_t i = 0; i < count; i++)
            distances[i] = -sqrtf((distances[i] + fabsf(distances[i])) / 2);
    else
        for (uint32_t i = 0; i < count; i++)
            distances[i] = -distances[i];
}

void bound_scores(const struct search *search, struct bounding *bounding)
{
    const struct ranking *ranking = search->query->ranking;
    enum metric metric = ranks_by_score(search->query) ? search->graph->store.metric : METRIC_IP;
    to_similarities(metric, bounding->similarity.lows, bounding->count);
    to_similarities(metric, bounding->similarity.highs, bounding->count);
    if (ranking) {
        ranking->bound(ranking->context, bounding);
        return;
    }
    for (uint32_t i = 0; i < bounding->count; i++) {
        bounding->lows[i] = bounding->similarity.lows[i];
        bounding->highs[i] = bounding->similarity.highs[i];
    }
}

static void bound_slots(const struct search *search, struct shortlist *shortlist)
{
    const struct ranking *ranking = search->query->ranking;
    struct bounding *bounding = &shortlist->bounding;
    for (uint32_t c = 0; ranking && c < ranking->column_count; c++) {
        const struct view_array column = view_array_of(search->view, &column_at(search, c)->values);
        for (uint32_t i = 0; i < bounding->count; i++) {
            uint32_t position = shortlist->positions[i];
            const float *values = view_array_get(&column, position / BLOCK_SIZE);
            bounding->columns[c].lows[i] = values[position % BLOCK_SIZE];
        }
        const float *by_key = ranking->columns[c].by_key;
        for (uint32_t i = 0; by_key && i < bounding->count; i++)
            bounding->columns[c].lows[i] = by_key[(uint32_t)bounding->columns[c].lows[i]];
    }
    bounding->slots = shortlist->slots;
    bound_scores(search, bounding);
}

/* Drops the prospects that the threshold has passed. */
static void thin(struct shortlist *shortlist)
{
    struct hit *prospects = shortlist->prospects.items;
    double bound = -shortlist->threshold.value;
    size_t kept = 0;
    for (size_t i = 0; i < shortlist->prospects.count; i++) {
        prospects[kept] = prospects[i];
        kept += prospects[i].score <= bound; /* without a branch */
    }
    shortlist->prospects.count = kept;
    shortlist->thinned_at = MAX(2 * kept, FIRST_THINNED);
}

/* Makes prospects of the slots that have just been bounded and have a chance. Returns how many. */
static uint32_t keep_hopeful(struct shortlist *shortlist, struct hit *prospects)
{
    double bar = shortlist_bar(shortlist);
    uint32_t kept = 0;
    for (uint32_t i = 0; i < shortlist->bounding.count; i++) {
        double high = shortlist->bounding.highs[i];
        prospects[kept].score = -high;
        prospects[kept].position = shortlist->positions[i];
        prospects[kept].slot = shortlist->slots[i];
        kept += high > bar; /* without a branch */
        if (isnan(high) && shortlist->unscored_count < COUNT_OF(shortlist->unscored))
            shortlist->unscored[shortlist->unscored_count++] = shortlist->slots[i];
    }
    return kept;
}

uint32_t shortlist_admit(struct search *search)
{
    struct shortlist *shortlist = &search->searcher->shortlist;
    uint32_t count = shortlist->bounding.count;
    bound_slots(search, shortlist);
    if (array_reserve(&shortlist->prospects, count))
        shortlist->prospects.count +=
            keep_hopeful(shortlist, shortlist->prospects.items + shortlist->prospects.count);
    shortlist->bounding.count = 0;
    if (shortlist->prospects.count >= shortlist->thinned_at)
        thin(shortlist);
    return threshold_offer(&shortlist->threshold, shortlist->bounding.lows, count);
}

/* Puts on their way the next `size` of the prospects whose score is within the bound. */
static uint32_t take_prospects(struct shortlist *shortlist, size_t *next, uint32_t size,
                               double bound)
{
    uint32_t taken = 0;
    for (; *next < shortlist->prospects.count && taken < MIN(size, BOUNDED_TOGETHER); ++*next) {
        struct hit prospect = shortlist->prospects.items[*next];
        shortlist->slots[taken] = prospect.slot;
        shortlist->positions[taken] = prospect.position;
        taken += prospect.score <= bound; /* without a branch */
    }
    return taken;
}

/* Thins the prospects, and puts the highest bounds first. */
static bool sort_prospects(struct shortlist *shortlist, struct error *error)
{
    threshold_settle(&shortlist->threshold);
    thin(shortlist);
    size_t count = shortlist->prospects.count;
    if (shortlist->prospects.failed || shortlist->threshold.above.failed ||
        !array_reserve(&shortlist->scratch, count))
        return FAIL_MEMORY(error);
    hits_sort_roughly(shortlist->prospects.items, shortlist->scratch.items, count);
    return true;
}

/* Gives the slots that are on their way the distances of their 8-bit codes. */
static void estimate_slots(struct search *search, struct shortlist *shortlist, uint32_t count)
{
    const struct vector_store *store = &search->graph->store;
    struct bounding *bounding = &shortlist->bounding;
    float distances[BOUNDED_TOGETHER];
    for (uint32_t i = 0; i < MIN(count, search->encoded->with.ahead); i++)
        encoded_prefetch(search->encoded, shortlist->slots[i]);
    store_estimate(store, search->encoded, shortlist->slots, count, count, distances);
    for (uint32_t i = 0; i < count; i++) {
        float margin = store_margin(store, search->encoded, shortlist->slots[i], distances[i]);
        bounding->similarity.lows[i] = MIN(distances[i] + margin, FLT_MAX);
        bounding->similarity.highs[i] = MAX(distances[i] - margin, -FLT_MAX);
    }
    bounding->count = count;
    search->beam->scored += count;
    budget_charge(search->query->budget, (size_t)(count * cost_of_code(2 * store->stride)));
}

/* Admits the prospects again, with the closer bounds of their 8-bit codes. Those that are kept
 * take the places of those that have been read. */
static void refine(struct search *search, struct shortlist *shortlist)
{
    size_t kept = 0;
    threshold_reset(&shortlist->threshold, shortlist->threshold.n);
    search->encoded->coarsest = RESOLUTION_FINE;
    encoded_rewind(search->encoded);
    for (size_t next = 0; next < shortlist->prospects.count && !search->query->budget->exhausted;) {
        uint32_t size = shortlist->threshold.n / 4 + FEWEST_RERANKED;
        uint32_t count = take_prospects(shortlist, &next, size, -shortlist->threshold.value);
        estimate_slots(search, shortlist, count);
        bound_slots(search, shortlist);
        kept += keep_hopeful(shortlist, shortlist->prospects.items + kept);
        threshold_offer(&shortlist->threshold, shortlist->bounding.lows, count);
    }
    shortlist->prospects.count = kept;
    shortlist->bounding.count = 0;
}

/* The unscored slots are among them only so that the caller comes to know of such slots. */
static double rerank_prospects(struct search *search, struct shortlist *shortlist)
{
    struct best_hits *best = search->best;
    uint32_t k = search->query->k, tried = 0, acceptable = 0;
    best_hits_begin(best, search->query, best->list);
    for (size_t next = 0; next < shortlist->prospects.count && !search->query->budget->exhausted;) {
        uint32_t missing = best_hits_missing(best);
        uint32_t size = MAX(missing, k / 16 + FEWEST_RERANKED);
        uint32_t count = take_prospects(shortlist, &next, size, best_hits_bound(best));
        acceptable += rerank_slots(search, shortlist->slots, count);
        tried += count;
    }
    rerank_slots(search, shortlist->unscored, shortlist->unscored_count);
    best_hits_settle(best);
    search->beam->scored += tried;
    return tried ? (double)acceptable / tried : 1;
}

bool shortlist_rerank(struct search *search, double *share, struct error *error)
{
    struct shortlist *shortlist = &search->searcher->shortlist;
    if (!sort_prospects(shortlist, error))
        return false;
    if (shortlist->prospects.count > (size_t)REFINED_FROM * shortlist->threshold.n) {
        double of_scan = shortlist->threshold.value;
        refine(search, shortlist);
        if (!sort_prospects(shortlist, error))
            return false;
        shortlist->threshold.value = MAX(shortlist->threshold.value, of_scan);
    }
    *share = rerank_prospects(search, shortlist);
    return true;
}
