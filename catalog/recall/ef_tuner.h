/* The search width of a query that names none, learnt from measured recall.
 *
 * Widths form a ladder, scaled to k, and each power of two of k has its own rung. An audit tries
 * one query on every rung, so evidence about narrower widths comes without serving at them. The
 * rung in force starts high, and is then the lowest whose recall is two standard errors above the
 * target. When the latest audits disagree with the older ones, the data has shifted, and those are
 * dropped.
 Private to catalog/. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum { EF_STEPS = 60, K_CLASSES = 15 };

/* Sums in which older audits count for less and less. */
struct evidence {
    double weight, sums[EF_STEPS], squares[EF_STEPS];
};

struct ef_tuner {
    _Atomic uint8_t steps[K_CLASSES];
    struct evidence long_term[K_CLASSES], recent[K_CLASSES];
};

void ef_tuner_init(struct ef_tuner *tuner);

/* Any thread may call these. */
unsigned ef_tuner_step(const struct ef_tuner *tuner, uint32_t k);
uint32_t ef_at_step(unsigned step, uint32_t k);

/* Takes one query's recall on each rung. For one thread. */
void ef_tuner_learn(struct ef_tuner *tuner, uint32_t k, const double recalls[EF_STEPS],
                    double target);
