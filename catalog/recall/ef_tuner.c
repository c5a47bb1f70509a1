#include "catalog/recall/ef_tuner.h"

#include <math.h>

#include "base/bounds.h"

enum {
    STEPS_PER_DOUBLING = 6,
    FIRST_STEP = 36, /* an ef of 128 for ten results */
    LONG_TERM_SAMPLES = 1000,
    RECENT_SAMPLES = 100,
    MIN_SAMPLES = 24,
    MIN_LANE_SAMPLES = 10,
    TAIL_ONE_IN = 10,
    TAIL_MEMORY_RATIO = 5, /* it is judged by this many times fewer samples */
};

static unsigned class_of(uint32_t k)
{
    return k > 1 ? 32 - (unsigned)__builtin_clz(k - 1) : 0;
}

void ef_tuner_init(struct ef_tuner *tuner)
{
    for (int i = 0; i < K_CLASSES; i++)
        tuner->steps[i] = FIRST_STEP;
}

unsigned ef_tuner_step(const struct ef_tuner *tuner, uint32_t k)
{
    return atomic_load_explicit(&tuner->steps[class_of(k)], memory_order_relaxed);
}

/* The ef that a given recall takes grows more slowly than k. */
uint32_t ef_at_step(unsigned step, uint32_t k)
{
    double ef = 2 * exp2(0.7 * log2((k + 6) / 16.0) + (double)step / STEPS_PER_DOUBLING);
    return ef < MAX_EF ? (uint32_t)(ef + 0.5) : MAX_EF;
}

static void scale(struct evidence *evidence, double factor)
{
    evidence->weight *= factor;
    for (int step = 0; step < EF_STEPS; step++) {
        evidence->sums[step] *= factor;
        evidence->squares[step] *= factor;
    }
}

static void merge(struct evidence *evidence, const struct evidence *more)
{
    evidence->weight += more->weight;
    for (int step = 0; step < EF_STEPS; step++) {
        evidence->sums[step] += more->sums[step];
        evidence->squares[step] += more->squares[step];
    }
}

static double mean(const struct evidence *evidence, unsigned step)
{
    return evidence->sums[step] / evidence->weight;
}

/* The standard error of a mean of that many samples. A little is added to the variance, because a
 * short run without a miss does not show that there are none. */
static double standard_error(const struct evidence *evidence, unsigned step, double samples)
{
    double variance = evidence->squares[step] / evidence->weight - pow(mean(evidence, step), 2);
    return sqrt((fabs(variance) + 0.1 / samples) / samples);
}

/* The margin is that of so many `samples`. With too few, the step can only rise. */
static unsigned choose(const struct evidence *evidence, double samples, bool enough,
                       unsigned current, double target)
{
    for (unsigned step = 0; step < EF_STEPS && enough; step++)
        if (mean(evidence, step) - 2 * standard_error(evidence, step, samples) >= target)
            return step;
    /* No step is shown to meet the target. Go higher for as long as that helps. */
    unsigned best = current;
    for (unsigned step = current; step < EF_STEPS; step++)
        if (mean(evidence, step) > mean(evidence, best) && mean(evidence, best) < (1 + target) / 2)
            best = step;
    return best;
}

static unsigned higher(unsigned a, unsigned b)
{
    return a > b ? a : b;
}

/* The margin is lenient, or a second client that seldom asks would slow down the first. */
static unsigned choose_for_all_but(const struct k_class *k_class, unsigned left_out,
                                   unsigned current, double target)
{
    struct evidence rest = {0};
    for (unsigned lane = 0; lane < LANES; lane++)
        if (lane != left_out)
            merge(&rest, &k_class->lanes[lane]);
    return rest.weight < MIN_LANE_SAMPLES
               ? 0
               : choose(&rest, fmin(k_class->all.long_term.weight, 10 * rest.weight), true, current,
                        target);
}

static unsigned choose_for_class(const struct k_class *k_class, unsigned current, double target)
{
    const struct evidence *all = &k_class->all.long_term, *tail = &k_class->tail.long_term;
    unsigned step = choose(all, all->weight, all->weight >= MIN_SAMPLES, current, target);
    if (tail->weight > 0)
        step =
            higher(step, choose(tail, tail->weight, tail->weight * TAIL_MEMORY_RATIO >= MIN_SAMPLES,
                                current, target - TAIL_ALLOWANCE));
    for (unsigned lane = 0; lane < LANES; lane++)
        if (k_class->lanes[lane].weight >= 1)
            step = higher(step, choose_for_all_but(k_class, lane, current, target));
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
    if (fabs(mean(recent, current) - mean(long_term, current)) >
        2 * standard_error(long_term, current, recent->weight)) {
        kept *= recent->weight / long_term->weight;
        *long_term = *recent;
    }
    return kept;
}

bool ef_tuner_is_in_tail(const struct ef_tuner *tuner, uint32_t k, double distance)
{
    const struct k_class *k_class = &tuner->classes[class_of(k)];
    uint64_t count = k_class->ranked < RANKED_DISTANCES ? k_class->ranked : RANKED_DISTANCES,
             farther = 0;
    for (uint64_t i = 0; i < count; i++)
        farther += k_class->distances[i] > distance;
    return farther == 0 || farther * TAIL_ONE_IN < count;
}

void ef_tuner_note_distance(struct ef_tuner *tuner, uint32_t k, double distance)
{
    struct k_class *k_class = &tuner->classes[class_of(k)];
    k_class->distances[k_class->ranked++ % RANKED_DISTANCES] = distance;
}

void ef_tuner_add(struct ef_tuner *tuner, const struct graded_query *query, double target)
{
    struct k_class *k_class = &tuner->classes[class_of(query->k)];
    unsigned current = ef_tuner_step(tuner, query->k);
    struct evidence sample = {.weight = 1};
    for (int step = 0; step < EF_STEPS; step++) {
        sample.sums[step] = query->recalls[step];
        sample.squares[step] = query->recalls[step] * query->recalls[step];
    }
    double kept = add_to(&k_class->all, &sample, current, 1);
    for (unsigned lane = 0; lane < LANES; lane++)
        scale(&k_class->lanes[lane], kept);
    merge(&k_class->lanes[query->client % LANES], &sample);
    if (ef_tuner_is_in_tail(tuner, query->k, query->distance))
        add_to(&k_class->tail, &sample, current, TAIL_MEMORY_RATIO);
    ef_tuner_note_distance(tuner, query->k, query->distance);
    tuner->steps[class_of(query->k)] = (uint8_t)choose_for_class(k_class, current, target);
}
