#include "graph/search/hits.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum { FEWEST_TO_SETTLE = 32, RADIX_PASSES = 2, RADIX_BITS = 9, RADIX = 1 << RADIX_BITS };

static inline bool is_better(const struct graph_query *query, const struct hit *a,
                             const struct hit *b)
{
    if (__builtin_expect(a->score == b->score, 0))
        return query->precedes(query->context, a->slot, b->slot);
    return a->score < b->score;
}

void best_hits_begin(struct best_hits *best, const struct graph_query *query, struct hit *list)
{
    best->query = query;
    best->list = list;
    best->count = 0;
    best->waiting_count = 0;
}

bool best_hits_would_take(const struct best_hits *best, struct hit hit)
{
    return best->count < best->query->k ||
           is_better(best->query, &hit, &best->list[best->count - 1]);
}

void best_hits_offer(struct best_hits *best, struct hit hit)
{
    if (!best_hits_would_take(best, hit))
        return;
    best->waiting[best->waiting_count++] = hit;
    if (best->waiting_count >= MIN(MAX(best->query->k, FEWEST_TO_SETTLE), MAX_WAITING_HITS))
        best_hits_settle(best);
}

static void insertion_sort(const struct graph_query *query, struct hit *hits, uint32_t count)
{
    for (uint32_t sorted = 1; sorted < count; sorted++) {
        struct hit hit = hits[sorted];
        uint32_t place = sorted;
        for (; place > 0 && is_better(query, &hit, &hits[place - 1]); place--)
            hits[place] = hits[place - 1];
        hits[place] = hit;
    }
}

/* An integer that rises with the score. */
static uint64_t ordered_bits(double score)
{
    uint64_t bits;
    score += 0.0; /* which makes a negative zero positive */
    memcpy(&bits, &score, sizeof bits);
    return bits ^ (-(bits >> 63) | UINT64_C(1) << 63);
}

/* A radix sort, by the leading bits of where each score lies between the lowest and the highest. */
void hits_sort_roughly(struct hit *hits, struct hit *scratch, size_t count)
{
    static_assert(RADIX_PASSES % 2 == 0, "so that the result is where it began");
    struct hit *from = hits, *to = scratch;
    uint64_t lowest = UINT64_MAX, highest = 0;
    for (size_t i = 0; i < count; i++) {
        lowest = MIN(lowest, ordered_bits(from[i].score));
        highest = MAX(highest, ordered_bits(from[i].score));
    }
    int unused_bits = __builtin_clzll((highest - lowest) | 1);
    uint32_t places[RADIX_PASSES][RADIX] = {0};
    for (size_t i = 0; i < count; i++) {
        uint64_t scaled = (ordered_bits(from[i].score) - lowest) << unused_bits;
        from[i].key = (uint32_t)(scaled >> (64 - RADIX_PASSES * RADIX_BITS));
        for (int pass = 0; pass < RADIX_PASSES; pass++)
            places[pass][(from[i].key >> pass * RADIX_BITS) % RADIX]++;
    }
    for (int pass = 0; pass < RADIX_PASSES; pass++) {
        for (uint32_t digit = 0, place = 0; digit < RADIX; digit++) {
            uint32_t with_digit = places[pass][digit];
            places[pass][digit] = place;
            place += with_digit;
        }
        for (size_t i = 0; i < count; i++)
            to[places[pass][(from[i].key >> pass * RADIX_BITS) % RADIX]++] = from[i];
        struct hit *sorted = to;
        to = from;
        from = sorted;
    }
}

static int hit_order(const void *a, const void *b, void *query)
{
    return is_better(query, a, b) ? -1 : 1;
}

/* Those with the same key are left to a sort by comparison. */
static void sort_waiting(struct best_hits *best)
{
    struct hit *hits = best->waiting;
    uint32_t count = best->waiting_count;
    if (count <= FEWEST_TO_SETTLE) {
        insertion_sort(best->query, hits, count);
        return;
    }
    hits_sort_roughly(hits, best->scratch, count);
    for (uint32_t first = 0, end = 0; first < count; first = end) {
        while (end < count && hits[end].key == hits[first].key)
            end++;
        if (end - first > FEWEST_TO_SETTLE)
            qsort_r(hits + first, end - first, sizeof *hits, hit_order, (void *)best->query);
        else
            insertion_sort(best->query, hits + first, end - first);
    }
}

/* From the worst to the best, so that the list can be merged in its place. */
void best_hits_settle(struct best_hits *best)
{
    sort_waiting(best);
    const struct hit *sorted = best->waiting;
    uint32_t old = best->count, new = best->waiting_count, k = best->query->k;
    budget_charge(best->query->budget, COST_PER_SORTED_HIT * (size_t)new);
    best->count = MIN(old + new, k);
    best->waiting_count = 0;
    while (new > 0) {
        bool takes_old = old > 0 && is_better(best->query, &sorted[new - 1], &best->list[old - 1]);
        struct hit worst = takes_old ? best->list[--old] : sorted[--new];
        if (old + new < k)
            best->list[old + new] = worst;
    }
}

uint32_t best_hits_missing(struct best_hits *best)
{
    uint32_t offered = best->count + best->waiting_count;
    if (offered < best->query->k)
        return best->query->k - offered;
    best_hits_settle(best);
    return 0;
}
