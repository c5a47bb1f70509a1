#include "catalog/recall/ef_tuner.h"

#include <math.h>

#include "base/bounds.h"

enum {
    STEPS_PER_DOUBLING = 6,
    FIRST_STEP = 36, /* an ef of 128 for ten results */
    LONG_TERM_SAMPLES = 1000,
    RECENT_SAMPLES = 100,
    MIN_SAMPLES = 24,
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

static void add_sample(struct evidence *evidence, const double recalls[EF_STEPS], double memory)
{
    double kept = 1 - 1 / memory;
    evidence->weight = evidence->weight * kept + 1;
    for (int step = 0; step < EF_STEPS; step++) {
        evidence->sums[step] = evidence->sums[step] * kept + recalls[step];
        evidence->squares[step] = evidence->squares[step] * kept + recalls[step] * recalls[step];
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

static unsigned choose(const struct evidence *evidence, unsigned current, double target)
{
    for (unsigned step = 0; step < EF_STEPS && evidence->weight >= MIN_SAMPLES; step++)
        if (mean(evidence, step) - 2 * standard_error(evidence, step, evidence->weight) >= target)
            return step;
    /* No step is shown to meet the target. Go higher for as long as that helps. */
    unsigned best = current;
    for (unsigned step = current; step < EF_STEPS; step++)
        if (mean(evidence, step) > mean(evidence, best) && mean(evidence, best) < (1 + target) / 2)
            best = step;
    return best;
}

void ef_tuner_learn(struct ef_tuner *tuner, uint32_t k, const double recalls[EF_STEPS],
                    double target)
{
    struct evidence *long_term = &tuner->long_term[class_of(k)],
                    *recent = &tuner->recent[class_of(k)];
    unsigned current = ef_tuner_step(tuner, k);
    add_sample(long_term, recalls, LONG_TERM_SAMPLES);
    add_sample(recent, recalls, RECENT_SAMPLES);
    if (fabs(mean(recent, current) - mean(long_term, current)) >
        2 * standard_error(long_term, current, recent->weight))
        *long_term = *recent;
    tuner->steps[class_of(k)] = (uint8_t)choose(long_term, current, target);
}
