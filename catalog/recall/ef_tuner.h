/* The ef of a query that names none, learnt from measured recall. Private to catalog/.
 *
 * The possible values are a geometric series of steps, scaled to k, and each power of two of k has
 * its own step in force. Each sampled query is tried at every step, so evidence about a lower ef
 * comes without serving at it. The step in force starts high, and is then the lowest whose recall
 * is two standard errors above the target. When the latest samples disagree with the older ones,
 * the data has shifted, and the older ones are dropped. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum { EF_STEPS = 60, K_CLASSES = 15 };

/* Exponentially weighted sums of the samples' recall at each step. */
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

/* Takes one query's recall on each step. For one thread. */
void ef_tuner_learn(struct ef_tuner *tuner, uint32_t k, const double recalls[EF_STEPS],
                    double target);
