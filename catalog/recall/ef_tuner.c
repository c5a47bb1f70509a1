#include "catalog/recall/ef_tuner.h"

#include <math.h>

#include "base/bounds.h"

enum {
    RUNGS_PER_DOUBLING = 6,
    FIRST_RUNG = 36, /* a width of 128 for ten results */
    LASTING_AUDITS = 1000,
    RECENT_AUDITS = 100,
    FEWEST_AUDITS = 24,
};

static unsigned class_of(uint32_t k)
{
    return k > 1 ? 32 - (unsigned)__builtin_clz(k - 1) : 0;
}

void widths_init(struct widths *widths)
{
    for (int i = 0; i < K_CLASSES; i++)
        widths->rungs[i] = FIRST_RUNG;
}

unsigned widths_rung(const struct widths *widths, uint32_t k)
{
    return atomic_load_explicit(&widths->rungs[class_of(k)], memory_order_relaxed);
}

/* A walk has its overheads, so the width that a recall takes grows more slowly than k. */
uint32_t width_at(unsigned rung, uint32_t k)
{
    double width = 2 * exp2(0.7 * log2((k + 6) / 16.0) + (double)rung / RUNGS_PER_DOUBLING);
    return width < MAX_EF ? (uint32_t)(width + 0.5) : MAX_EF;
}

static void add(struct evidence *evidence, const double recalls[RUNGS], double memory)
{
    double kept = 1 - 1 / memory;
    evidence->weight = evidence->weight * kept + 1;
    for (int rung = 0; rung < RUNGS; rung++) {
        evidence->sums[rung] = evidence->sums[rung] * kept + recalls[rung];
        evidence->squares[rung] = evidence->squares[rung] * kept + recalls[rung] * recalls[rung];
    }
}

static double mean(const struct evidence *evidence, unsigned rung)
{
    return evidence->sums[rung] / evidence->weight;
}

/* Of a mean of that many audits. A short run without a miss does not show that there are none. */
static double standard_error(const struct evidence *evidence, unsigned rung, double audits)
{
    double variance = evidence->squares[rung] / evidence->weight - pow(mean(evidence, rung), 2);
    return sqrt((fabs(variance) + 0.1 / audits) / audits);
}

static unsigned choose(const struct evidence *evidence, unsigned current, double target)
{
    for (unsigned rung = 0; rung < RUNGS && evidence->weight >= FEWEST_AUDITS; rung++)
        if (mean(evidence, rung) - 2 * standard_error(evidence, rung, evidence->weight) >= target)
            return rung;
    /* No rung is proven. Climb for as long as that helps. */
    unsigned best = current;
    for (unsigned rung = current; rung < RUNGS; rung++)
        if (mean(evidence, rung) > mean(evidence, best) && mean(evidence, best) < (1 + target) / 2)
            best = rung;
    return best;
}

void widths_learn(struct widths *widths, uint32_t k, const double recalls[RUNGS], double target)
{
    struct evidence *lasting = &widths->lasting[class_of(k)],
                    *recent = &widths->recent[class_of(k)];
    unsigned current = widths_rung(widths, k);
    add(lasting, recalls, LASTING_AUDITS);
    add(recent, recalls, RECENT_AUDITS);
    if (fabs(mean(recent, current) - mean(lasting, current)) >
        2 * standard_error(lasting, current, recent->weight))
        *lasting = *recent;
    widths->rungs[class_of(k)] = (uint8_t)choose(lasting, current, target);
}
