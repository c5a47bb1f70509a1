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

enum { RUNGS = 60, K_CLASSES = 15 };

/* Sums in which older audits count for less and less. */
struct evidence {
    double weight, sums[RUNGS], squares[RUNGS];
};

struct widths {
    _Atomic uint8_t rungs[K_CLASSES];
    struct evidence lasting[K_CLASSES], recent[K_CLASSES];
};

void widths_init(struct widths *widths);

/* Any thread may call these. */
unsigned widths_rung(const struct widths *widths, uint32_t k);
uint32_t width_at(unsigned rung, uint32_t k);

/* Takes one query's recall on each rung. For one thread. */
void widths_learn(struct widths *widths, uint32_t k, const double recalls[RUNGS], double target);
