#include "catalog/recall/ef_tuner.h"

#include <assert.h>
#include <math.h>
#include <string.h>
#include <sys/param.h>

#include "base/bounds.h"
#include "base/hash.h"

enum {
    EF_AT_STEP_0 = 2, /* for REFERENCE_K results */
    REFERENCE_K = 10,
    STEPS_PER_DOUBLING = 6,
    LONG_TERM_SAMPLES = 1000,
    RECENT_SAMPLES = 100,
    MIN_SAMPLES = 24,
    MIN_LANE_SAMPLES = 10,
    LANE_LENIENCE = 10, /* a few lanes get the margin of this many times their samples */
    TAIL_ONE_IN = 10,
    TAIL_MEMORY_RATIO = 5, /* the tail is judged by this many times fewer samples */
    MARGIN = 2,            /* in standard errors */
};

/* A search has overheads, so the ef that a given recall takes grows more slowly than k. It is taken
 * to grow as (k + K_OFFSET) ^ K_EXPONENT. Both numbers are rules of thumb. They need not be exact,
 * since each class of k has its step tuned by itself. */
#define K_OFFSET 6.0
#define K_EXPONENT 0.7

/* A short run without a miss does not show that there are none. So this much, divided by the number
 * of samples, is added to their variance. */
#define UNSEEN_VARIANCE 0.1

/* The margin on the target covers less growth than this. */
#define OUTGROWN 1.5

/* Its key is log2(k), rounded up. */
struct query_class class_of_beam_search(uint32_t k)
{
    assert(k <= 1U << (K_CLASSES - 1));
    return (struct query_class){k > 1 ? 32 - (unsigned)__builtin_clz(k - 1) : 0};
}

struct query_class class_of_cell_scan(const struct formula *formula, uint32_t k)
{
    const char *source = formula ? formula->source : "";
    uint64_t hash = hash_seeded(source, strlen(source), class_of_beam_search(k).key);
    return (struct query_class){(uint32_t)hash | UINT32_C(1) << 31};
}

void ef_tuner_init(struct ef_tuner *tuner)
{
    for (int i = 0; i < K_CLASSES; i++)
        tuner->steps[i] = FIRST_STEP;
}

/* CLASSES if it has none. */
static unsigned place_of(const struct ef_tuner *tuner, struct query_class class)
{
    if (class.key < K_CLASSES)
        return class.key;
    unsigned place = K_CLASSES;
    while (place < CLASSES && tuner->keys[place] != class.key)
        place++;
    return place;
}

/* A new class takes the place of the one that was sampled longest ago. */
static unsigned take_place(struct ef_tuner *tuner, struct query_class class)
{
    unsigned place = place_of(tuner, class);
    if (place == CLASSES) {
        place = K_CLASSES;
        for (unsigned other = K_CLASSES; other < CLASSES; other++)
            if (tuner->sampled_at[other] < tuner->sampled_at[place])
                place = other;
        memset(&tuner->classes[place], 0, sizeof tuner->classes[place]);
        tuner->steps[place] = FIRST_STEP;
        tuner->keys[place] = class.key;
    }
    tuner->sampled_at[place] = ++tuner->samples;
    return place;
}

/* Queries read this cache line, so it is written only when it changes. */
void ef_tuner_note_vertices(struct ef_tuner *tuner, uint32_t vertices)
{
    if (tuner->vertices != vertices)
        tuner->vertices = vertices;
}

/* Returns how many times larger the graph is than the one that the class was tuned for. */
static double growth_of(const struct ef_tuner *tuner, unsigned place)
{
    uint32_t tuned_for = tuner->tuned_for[place];
    return (double)tuner->vertices / MAX(tuned_for, 1);
}

static unsigned step_in_force(const struct ef_tuner *tuner, unsigned place)
{
    double growth = growth_of(tuner, place);
    unsigned step = tuner->steps[place];
    if (growth < OUTGROWN || step >= FIRST_STEP)
        return step;
    step += (unsigned)(STEPS_PER_DOUBLING * log2(growth));
    return MIN(step, FIRST_STEP);
}

unsigned ef_tuner_step(const struct ef_tuner *tuner, struct query_class class)
{
    unsigned place = place_of(tuner, class);
    return place < CLASSES ? step_in_force(tuner, place) : FIRST_STEP;
}

void ef_tuner_save(const struct ef_tuner *tuner, uint8_t steps[K_CLASSES])
{
    for (unsigned i = 0; i < K_CLASSES; i++)
        steps[i] = (uint8_t)step_in_force(tuner, i);
}

void ef_tuner_restore(struct ef_tuner *tuner, const uint8_t steps[K_CLASSES])
{
    for (unsigned i = 0; i < K_CLASSES; i++) {
        tuner->steps[i] = steps[i];
        tuner->tuned_for[i] = tuner->vertices;
    }
}

uint32_t ef_for_fewer(uint32_t ef, uint32_t k, uint32_t fewer)
{
    return (uint32_t)ceil(ef * fmin(pow((fewer + K_OFFSET) / (k + K_OFFSET), K_EXPONENT), 1));
}

uint32_t ef_at_step(unsigned step, uint32_t k)
{
    double doublings_for_k = K_EXPONENT * log2((k + K_OFFSET) / (REFERENCE_K + K_OFFSET));
    double doublings_for_step = (double)step / STEPS_PER_DOUBLING;
    double ef = EF_AT_STEP_0 * exp2(doublings_for_k + doublings_for_step);
    return ef < MAX_EF ? (uint32_t)(ef + 0.5) : MAX_EF;
}

static void scale(struct evidence *evidence, double factor)
{
    evidence->weight *= factor;
    evidence->sizes *= factor;
    for (int step = 0; step < EF_STEPS; step++) {
        evidence->sums[step] *= factor;
        evidence->squares[step] *= factor;
    }
}

static void merge(struct evidence *evidence, const struct evidence *more)
{
    evidence->weight += more->weight;
    evidence->sizes += more->sizes;
    for (int step = 0; step < EF_STEPS; step++) {
        evidence->sums[step] += more->sums[step];
        evidence->squares[step] += more->squares[step];
    }
}

static double mean(const struct evidence *evidence, unsigned step)
{
    return evidence->sums[step] / evidence->weight;
}

/* How far a mean of that many samples may be from the true recall at the step. */
static double margin(const struct evidence *evidence, unsigned step, double samples)
{
    double variance = evidence->squares[step] / evidence->weight - pow(mean(evidence, step), 2);
    double standard_error = sqrt((fabs(variance) + UNSEEN_VARIANCE / samples) / samples);
    return MARGIN * standard_error;
}

/* Returns the lowest step that meets the target, with the margin of so many `samples`. Unless it
 * `may_fall`, or if there is no such step, the result is no lower than `current`. */
static unsigned choose(const struct evidence *evidence, double samples, bool may_fall,
                       unsigned current, double target)
{
    if (may_fall)
        for (unsigned step = 0; step < EF_STEPS; step++)
            if (mean(evidence, step) - margin(evidence, step, samples) >= target)
                return step;
    /* Go higher for as long as that helps, until recall is halfway from the target to 1. */
    double ample = (1 + target) / 2;
    unsigned best = current;
    for (unsigned step = current; step < EF_STEPS && mean(evidence, best) < ample; step++)
        if (mean(evidence, step) > mean(evidence, best))
            best = step;
    return best;
}

/* Returns the step that the other lanes need. Their margin is lenient, or a second client that
 * seldom asks would slow down the first. */
static unsigned choose_for_all_but(const struct class_evidence *class_evidence, unsigned left_out,
                                   unsigned current, double target)
{
    struct evidence rest = {0};
    for (unsigned lane = 0; lane < LANES; lane++)
        if (lane != left_out)
            merge(&rest, &class_evidence->lanes[lane]);
    if (rest.weight < MIN_LANE_SAMPLES)
        return 0;
    double samples = fmin(class_evidence->all.long_term.weight, LANE_LENIENCE * rest.weight);
    return choose(&rest, samples, true, current, target);
}

static unsigned choose_for_class(const struct class_evidence *class_evidence, unsigned current,
                                 double target)
{
    const struct evidence *all = &class_evidence->all.long_term,
                          *tail = &class_evidence->tail.long_term;
    unsigned step = choose(all, all->weight, all->weight >= MIN_SAMPLES, current, target);
    if (tail->weight > 0) {
        bool may_fall = tail->weight * TAIL_MEMORY_RATIO >= MIN_SAMPLES;
        unsigned for_tail = choose(tail, tail->weight, may_fall, current, target - TAIL_ALLOWANCE);
        step = MAX(step, for_tail);
    }
    for (unsigned lane = 0; lane < LANES; lane++) {
        if (class_evidence->lanes[lane].weight >= 1) {
            unsigned for_others = choose_for_all_but(class_evidence, lane, current, target);
            step = MAX(step, for_others);
        }
    }
    return step;
}

/* Returns the share of the long-term evidence that is kept. */
static double add_to(struct population *population, const struct evidence *sample, unsigned current,
                     double memory_ratio)
{
    struct evidence *long_term = &population->long_term, *recent = &population->recent;
    double kept = 1 - memory_ratio / LONG_TERM_SAMPLES;
    scale(long_term, kept);
    merge(long_term, sample);
    scale(recent, 1 - memory_ratio / RECENT_SAMPLES);
    merge(recent, sample);
    double shift = fabs(mean(recent, current) - mean(long_term, current));
    if (shift > margin(long_term, current, recent->weight)) {
        kept *= recent->weight / long_term->weight;
        *long_term = *recent;
    }
    return kept;
}

bool ef_tuner_is_in_tail(struct ef_tuner *tuner, struct query_class class, double distance)
{
    const struct class_evidence *class_evidence = &tuner->classes[take_place(tuner, class)];
    uint64_t count = MIN(class_evidence->ranked, RANKED_DISTANCES);
    uint64_t farther = 0;
    for (uint64_t i = 0; i < count; i++)
        if (class_evidence->distances[i] > distance)
            farther++;
    return farther == 0 || farther * TAIL_ONE_IN < count;
}

void ef_tuner_note_distance(struct ef_tuner *tuner, struct query_class class, double distance)
{
    struct class_evidence *class_evidence = &tuner->classes[take_place(tuner, class)];
    class_evidence->distances[class_evidence->ranked++ % RANKED_DISTANCES] = distance;
}

static void drop_evidence(struct class_evidence *class_evidence)
{
    class_evidence->all = (struct population){0};
    class_evidence->tail = (struct population){0};
    memset(class_evidence->lanes, 0, sizeof class_evidence->lanes);
}

void ef_tuner_add(struct ef_tuner *tuner, const struct graded_query *query, double target)
{
    unsigned place = take_place(tuner, query->class);
    struct class_evidence *class_evidence = &tuner->classes[place];
    unsigned current = step_in_force(tuner, place);
    if (growth_of(tuner, place) >= OUTGROWN)
        drop_evidence(class_evidence);

    assert(query->vertices > 0);
    struct evidence sample = {.weight = 1, .sizes = log2(query->vertices)};
    for (int step = 0; step < EF_STEPS; step++) {
        sample.sums[step] = query->recalls[step];
        sample.squares[step] = query->recalls[step] * query->recalls[step];
    }
    double kept = add_to(&class_evidence->all, &sample, current, 1);
    for (unsigned lane = 0; lane < LANES; lane++)
        scale(&class_evidence->lanes[lane], kept);
    merge(&class_evidence->lanes[query->client % LANES], &sample);
    if (ef_tuner_is_in_tail(tuner, query->class, query->distance))
        add_to(&class_evidence->tail, &sample, current, TAIL_MEMORY_RATIO);
    ef_tuner_note_distance(tuner, query->class, query->distance);

    const struct evidence *all = &class_evidence->all.long_term;
    tuner->steps[place] = (uint8_t)choose_for_class(class_evidence, current, target);
    tuner->tuned_for[place] = (uint32_t)exp2(all->sizes / all->weight);
}
