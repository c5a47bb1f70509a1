#include "graph/search/rerank.h"

#include <assert.h>
#include <float.h>
#include <math.h>
#include <sys/param.h>

enum {
    SLOTS_PER_STRETCH = 256,
    ENOUGH_DUPLICATES = 3000,
    MARGINS_AHEAD = 12,
    ROUND = 32, /* slots whose memory is fetched together */
};

struct search search_begin(struct searcher *searcher, struct view *view,
                           const struct graph_query *query, struct hit *list)
{
    best_hits_begin(&searcher->best, query, list);
    return (struct search){searcher,           searcher->graph, view,           query,
                           &searcher->encoded, &searcher->beam, &searcher->best};
}

static bool charge_vectors(const struct search *search, size_t count)
{
    return budget_charge(search->query->budget, count * cost_of_vector(search->graph->store.dim));
}

static bool in_subset(const struct search *search, uint32_t slot)
{
    const uint64_t *bits = search->query->subset.bits;
    return !bits || subset_has(bits, slot);
}

/* Only edges lead to slots that are hidden. */
static bool acceptable(const struct search *search, uint32_t slot)
{
    if (search->with_duplicates && !is_shown(search->graph, search->view, slot))
        return false;
    return in_subset(search, slot) && search->query->accepts(search->query->context, slot);
}

static bool has_duplicate(const struct search *search, uint32_t slot)
{
    return search->with_duplicates && state_in(search->graph, search->view, slot)->has_duplicate;
}

static uint32_t next_duplicate(struct search *search, uint32_t slot)
{
    if (!has_duplicate(search, slot) || !budget_charge(search->query->budget, COST_PER_DUPLICATE))
        return NONE;
    return ((const struct row *)view_get(search->view, &search->graph->rows, slot))->duplicate;
}

/* The first acceptable slot from here on along a chain of duplicates, or NONE. */
static uint32_t next_acceptable(struct search *search, uint32_t slot)
{
    while (slot != NONE && !acceptable(search, slot))
        slot = next_duplicate(search, slot);
    return slot;
}

/* Only a shown slot has an id to break a tie by, and the test of its item is the dearest. */
static bool may_keep_duplicate(const struct search *search, struct hit hit)
{
    return is_shown(search->graph, search->view, hit.slot) &&
           best_hits_would_take(search->best, hit) && acceptable(search, hit.slot);
}

/* Keeps those of a vertex's slots that are among the best, from the first acceptable one on. A
 * chain of up to ENOUGH_DUPLICATES is read whole, so that its order plays no part in which of equal
 * items are returned. A longer one is read until the rest could only tie with the hits. */
static void keep_with_duplicates(struct search *search, uint32_t vertex, uint32_t first,
                                 double distance)
{
    const struct vector_store *store = &search->graph->store;
    if (!has_duplicate(search, vertex)) {
        best_hits_offer(search->best, (struct hit){.score = distance, .slot = vertex});
        return;
    }
    const struct row *row = view_get(search->view, &search->graph->rows, vertex);
    bool has_near_copies = row->has_near_copies;
    double nearest_possible = distance;
    if (has_near_copies)
        nearest_possible -= store_near_copy_margin(store, search->encoded, vertex, distance);
    if (nearest_possible > best_hits_bound(search->best))
        return;
    double farthest_possible = distance + (distance - nearest_possible);
    for (uint32_t slot = first, read = 0; slot != NONE; slot = next_duplicate(search, slot)) {
        if (++read > ENOUGH_DUPLICATES && best_hits_bound(search->best) <= farthest_possible)
            return;
        struct hit hit = {.score = distance, .slot = slot};
        if (has_near_copies) {
            hit.score = store_distance(store, search->encoded, slot, slot);
            charge_vectors(search, 1);
        }
        if (slot == first || may_keep_duplicate(search, hit))
            best_hits_offer(search->best, hit);
    }
}

static void keep_by_score(struct search *search, uint32_t slot, double distance)
{
    const struct ranking *ranking = search->query->ranking;
    double similarity = store_score(&search->graph->store, distance);
    double score = ranking->score(ranking->context, slot, similarity);
    if (!isnan(score))
        best_hits_offer(search->best,
                        (struct hit){.score = -score, .similarity = similarity, .slot = slot});
}

/* Whether the candidate's estimate leaves it a chance of being within `bound`. */
static bool has_chance(const struct search *search, struct candidate candidate, double bound)
{
    double margin =
        store_margin(&search->graph->store, search->encoded, candidate.slot, candidate.distance);
    return candidate.distance - margin <= bound;
}

/* Half of the cache lines that can be on their way go to stored vectors. */
static uint32_t vectors_ahead(const struct vector_store *store)
{
    return (uint32_t)(LINES_AHEAD * 64 / 2 / store_vector_bytes(store)) + 1;
}

/* The true distance of the slot at that place. Meanwhile, one further down the list is fetched. */
static double distance_at(const struct search *search, const uint32_t *slots, uint32_t count,
                          uint32_t place, uint32_t ahead)
{
    uint32_t fetched = place + ahead < count ? place + ahead : place;
    return store_distance(&search->graph->store, search->encoded, slots[place], slots[fetched]);
}

uint32_t post_filter(struct search *search, uint32_t *vertices, uint32_t count, uint32_t *slots)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; search->with_duplicates && i < count; i++)
        __builtin_prefetch(state_in(search->graph, search->view, vertices[i]));
    for (unsigned stage = 0; stage < search->query->prefetch_stages; stage++)
        for (uint32_t i = 0; i < count; i++)
            if (in_subset(search, vertices[i]))
                search->query->prefetch_slot(search->query->context, vertices[i], stage);
    for (uint32_t i = 0; i < count; i++) {
        slots[kept] = next_acceptable(search, vertices[i]);
        vertices[kept] = vertices[i];
        kept += slots[kept] != NONE; /* without a branch, which no CPU could predict */
    }
    return kept;
}

/* Returns how many of the vertices were acceptable. Where nearly all will be, their vectors are
 * fetched while that is checked. */
static uint32_t rerank_round(struct search *search, uint32_t *vertices, uint32_t count)
{
    const struct vector_store *store = &search->graph->store;
    uint32_t ahead = vectors_ahead(store), slots[ROUND];
    bool filters_first = search->query->selective && search->with_duplicates;
    double distances[ROUND];
    if (filters_first)
        count = post_filter(search, vertices, count, slots);
    for (uint32_t i = 0; i < count; i++)
        store_prefetch_vector(store, vertices[i], i < ahead);
    if (!filters_first)
        count = post_filter(search, vertices, count, slots);
    for (uint32_t i = 0; i < count; i++)
        distances[i] = distance_at(search, vertices, count, i, ahead);
    for (uint32_t i = 0; i < count; i++) {
        if (ranks_by_score(search->query))
            keep_by_score(search, slots[i], distances[i]);
        else
            keep_with_duplicates(search, vertices[i], slots[i], distances[i]);
    }
    return count;
}

uint32_t rerank_slots(struct search *search, uint32_t *slots, uint32_t count)
{
    uint32_t acceptable = 0;
    for (uint32_t at = 0; at < count && charge_vectors(search, ROUND); at += ROUND)
        acceptable += rerank_round(search, slots + at, count - at < ROUND ? count - at : ROUND);
    return acceptable;
}

/* Computes the true distance of every candidate that has a chance, so coarser codes lead to more
 * re-ranking by themselves. */
double rerank_beam(struct search *search)
{
    const struct beam *beam = search->beam;
    uint32_t tried = 0, useful = 0;
    best_hits_begin(search->best, search->query, search->best->list);
    for (uint32_t place = 0; place < beam->count;) {
        /* While there are fewer than k hits, a round takes the candidates that should make up k,
         * and those nearly as near. The rest wait until the kth true distance is known. */
        uint32_t missing = best_hits_missing(search->best);
        uint32_t needed = (uint32_t)((uint64_t)missing * (tried + 1) / (useful + 1));
        uint32_t end_of_needed = needed < beam->count - place ? place + needed : beam->count;
        double bound = best_hits_bound(search->best);
        if (missing)
            bound = beam->candidates[end_of_needed - 1].distance;

        uint32_t vertices[ROUND], count = 0;
        for (; place < beam->count && count < ROUND; place++) {
            struct candidate candidate = beam->candidates[place];
            uint32_t ahead = MIN(place + MARGINS_AHEAD, beam->count - 1);
            if (ahead >= search->query->k)
                encoded_prefetch_margin(search->encoded, beam->candidates[ahead].slot);
            if (place < end_of_needed || has_chance(search, candidate, bound))
                vertices[count++] = candidate.slot;
            else if (missing)
                break;
        }
        if (!charge_vectors(search, count))
            break;
        useful += rerank_round(search, vertices, count);
        tried += count;
    }
    best_hits_settle(search->best);
    if (tried == 0)
        return 0;
    return (double)useful / tried;
}

/* An item is tested only if it is near enough, which few are. */
static void keep_nearest(struct search *search, const uint32_t *slots, uint32_t count)
{
    uint32_t ahead = vectors_ahead(&search->graph->store);
    for (uint32_t i = 0; i < count; i++) {
        double distance = distance_at(search, slots, count, i, ahead);
        if (distance <= best_hits_bound(search->best) && acceptable(search, slots[i]))
            best_hits_offer(search->best, (struct hit){.score = distance, .slot = slots[i]});
    }
}

void exact_scan(struct search *search)
{
    const struct subset *subset = &search->query->subset;
    uint32_t slots[SLOTS_PER_STRETCH];
    best_hits_begin(search->best, search->query, search->best->list);
    for (size_t word = 0; word < subset->words && charge_vectors(search, SLOTS_PER_STRETCH);) {
        uint32_t count = subset_list(subset, &word, slots, SLOTS_PER_STRETCH);
        if (ranks_by_score(search->query))
            rerank_slots(search, slots, count);
        else
            keep_nearest(search, slots, count);
    }
    best_hits_settle(search->best);
}

/* Whether some candidates from all along the beam have the same true distance, as with a query of
 * zeros, or a sparse one that shares no dimension with most items. */
static bool is_tied(const struct search *search)
{
    enum { COMPARED = 4, ROUNDING_STEPS = 16 };
    const struct beam *beam = search->beam;
    if (beam->count <= COMPARED)
        return false;
    double low = INFINITY, high = -INFINITY;
    for (uint32_t i = 1; i <= COMPARED; i++) {
        uint32_t slot = beam->candidates[(beam->count - 1) * i / COMPARED].slot;
        double distance = store_distance(&search->graph->store, search->encoded, slot, slot);
        low = fmin(low, distance);
        high = fmax(high, distance);
    }
    return high - low <= ROUNDING_STEPS * FLT_EPSILON * fabs(high);
}

static struct candidate last_candidate(const struct beam *beam)
{
    assert(beam->count > 0);
    return beam->candidates[beam->count - 1];
}

/* The best sixteenth is left out of the comparison, since noise alone puts a few far ahead. */
bool beam_needs_finer_resolution(const struct search *search)
{
    const struct beam *beam = search->beam;
    if (search->encoded->coarsest == RESOLUTION_EXACT)
        return false;
    double near_distance = beam->candidates[beam->count / 16].distance;
    return has_chance(search, last_candidate(beam), near_distance) && !is_tied(search);
}

bool beam_may_be_too_short(const struct search *search)
{
    return has_chance(search, last_candidate(search->beam), best_hits_bound(search->best));
}
