#include "graph/search/rerank.h"

#include <math.h>

enum {
    SLOTS_PER_YIELD = 256,
    HURRIED_TWINS = 5000,
    ROUND = 32, /* slots whose memory is fetched together */
};

static bool in_subset(const struct search *search, uint32_t slot)
{
    return !search->query->subset || subset_has(search->query->subset->bits, slot);
}

static bool acceptable(const struct search *search, uint32_t slot)
{
    return in_subset(search, slot) && is_shown(search->graph, search->view, slot) &&
           search->query->accepts(search->query->context, slot);
}

static bool better(const struct search *search, struct hit a, struct hit b)
{
    if (a.score != b.score)
        return a.score < b.score;
    return search->query->precedes(search->query->context, a.slot, b.slot);
}

static double worst_wanted(const struct search *search)
{
    return search->count == search->query->k ? search->hits[search->count - 1].score : INFINITY;
}

static void keep(struct search *search, struct hit hit)
{
    if (search->count < search->query->k)
        search->count++;
    else if (!better(search, hit, search->hits[search->count - 1]))
        return;
    uint32_t place = search->count - 1;
    for (; place > 0 && better(search, hit, search->hits[place - 1]); place--)
        search->hits[place] = search->hits[place - 1];
    search->hits[place] = hit;
}

static uint32_t next_twin(struct search *search, uint32_t slot)
{
    if (!search->chained || search->out_of_time)
        return NONE;
    uint32_t twin = ((const struct row *)view_get(search->view, &search->graph->rows, slot))->twin;
    search->twins_passed += twin != NONE;
    search->out_of_time = search->query->hurried && search->twins_passed > HURRIED_TWINS;
    return twin;
}

/* The first acceptable slot from here on along a chain of twins, or NONE. */
static uint32_t next_acceptable(struct search *search, uint32_t slot)
{
    for (uint32_t passed = 1; slot != NONE && !acceptable(search, slot); passed++) {
        if (passed % SLOTS_PER_YIELD == 0)
            view_yield(search->view);
        slot = next_twin(search, slot);
    }
    return slot;
}

static void keep_with_twins(struct search *search, uint32_t slot, double distance)
{
    for (uint32_t kept = 0; slot != NONE && kept < search->query->k; kept++) {
        keep(search, (struct hit){distance, slot});
        slot = next_acceptable(search, next_twin(search, slot));
    }
}

/* Whether the candidate's estimate leaves it a chance of being within `bound`. */
static bool has_chance(const struct space *space, const struct probe *probe,
                       struct candidate candidate, double bound)
{
    return candidate.distance - space_margin(space, probe, candidate.slot, candidate.distance) <=
           bound;
}

static uint32_t vectors_ahead(const struct space *space)
{
    return (uint32_t)(LINES_AHEAD * 64 / 2 / (space->dim * sizeof(float))) + 1;
}

/* Returns how many of the vertices were acceptable. */
static uint32_t rescore_round(struct search *search, const uint32_t *vertices, uint32_t count)
{
    const struct space *space = &search->graph->space;
    size_t bytes = space->dim * sizeof(float);
    uint32_t ahead = vectors_ahead(space), useful = 0;
    double distances[ROUND];
    for (uint32_t i = 0; i < count; i++) {
        prefetch(space_vector(space, vertices[i]), i < ahead ? bytes : 1);
        __builtin_prefetch(view_get(search->view, &search->graph->states, vertices[i]));
    }
    for (uint32_t i = 0; i < count; i++)
        search->query->expect(search->query->context, vertices[i]);
    for (uint32_t i = 0; i < count; i++)
        distances[i] = space_distance(space, search->probe, vertices[i],
                                      vertices[i + ahead < count ? i + ahead : i]);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t slot = next_acceptable(search, vertices[i]);
        keep_with_twins(search, slot, distances[i]);
        useful += slot != NONE;
    }
    return useful;
}

/* Computes the true distance for every candidate that has a chance, so coarse codes widen the
 * re-scoring by themselves. Returns the share of those candidates that were acceptable. */
static double rescore(struct search *search)
{
    const struct walker *walker = search->walker;
    uint32_t tried = 0, useful = 0;
    search->count = 0;
    for (uint32_t place = 0; place < walker->count;) {
        /* While results are missing, a round takes those that should fill them, and their close
         * rivals. The rest wait for a true bound. */
        uint32_t vertices[ROUND], count = 0, missing = search->query->k - search->count;
        uint32_t last = place + missing < walker->count ? place + missing : walker->count;
        double bound = missing ? walker->beam[last - 1].distance : worst_wanted(search);
        for (; place < walker->count && count < ROUND; place++) {
            if (place < last ||
                has_chance(&search->graph->space, search->probe, walker->beam[place], bound))
                vertices[count++] = walker->beam[place].slot;
            else if (missing)
                break;
        }
        view_yield(search->view);
        useful += rescore_round(search, vertices, count);
        tried += count;
    }
    return (double)useful / (tried ? tried : 1);
}

/* Keeps of the beam only the first acceptable candidates, which spares the rest their re-scoring.
 * Returns their share of those that it looked at. */
static double sift(struct search *search)
{
    struct walker *walker = search->walker;
    uint32_t wanted = 3 * search->query->k + 8, kept = 0, place = 0;
    while (place < walker->count && kept < wanted) {
        uint32_t end = walker->count - place < ROUND ? walker->count : place + ROUND;
        view_yield(search->view);
        for (uint32_t i = place; i < end; i++)
            if (in_subset(search, walker->beam[i].slot))
                search->query->expect(search->query->context, walker->beam[i].slot);
        for (; place < end && kept < wanted; place++)
            if (next_acceptable(search, walker->beam[place].slot) != NONE)
                walker->beam[kept++] = walker->beam[place];
    }
    walker->count = kept;
    return (double)kept / (place ? place : 1);
}

double hits_from_beam(struct search *search)
{
    double sifted = search->query->selective && search->chained ? sift(search) : 1;
    return sifted * rescore(search);
}

void hits_from_subset(struct search *search)
{
    const struct space *space = &search->graph->space;
    const struct subset *subset = search->query->subset;
    uint32_t slots[SLOTS_PER_YIELD], ahead = vectors_ahead(space);
    search->count = 0;
    for (size_t word = 0; word < subset->words; view_yield(search->view)) {
        uint32_t count = subset_list(subset, &word, slots, SLOTS_PER_YIELD);
        for (uint32_t i = 0; i < count; i++) {
            double distance = space_distance(space, search->probe, slots[i],
                                             slots[i + ahead < count ? i + ahead : i]);
            if (distance <= worst_wanted(search) && acceptable(search, slots[i]))
                keep(search, (struct hit){distance, slots[i]});
        }
    }
}

/* The very best are left out of the comparison, since noise alone puts a few far ahead. */
bool beam_is_drowned(const struct search *search)
{
    const struct walker *walker = search->walker;
    return search->probe->coarsest != PRECISION_EXACT &&
           has_chance(&search->graph->space, search->probe, walker->beam[walker->count - 1],
                      walker->beam[walker->count / 16].distance);
}

bool beam_ends_in_doubt(const struct search *search)
{
    const struct walker *walker = search->walker;
    return has_chance(&search->graph->space, search->probe, walker->beam[walker->count - 1],
                      worst_wanted(search));
}
