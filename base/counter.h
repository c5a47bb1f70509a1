/* Counters and histograms that any thread may add to or read. They start zeroed. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

struct counter {
    _Atomic uint64_t value;
};

static inline void counter_add(struct counter *counter, uint64_t amount)
{
    atomic_fetch_add_explicit(&counter->value, amount, memory_order_relaxed);
}

static inline uint64_t counter_read(const struct counter *counter)
{
    return atomic_load_explicit(&counter->value, memory_order_relaxed);
}

enum { HISTOGRAM_BOUNDS = 26 };

/* Upper bounds of the buckets, in microseconds. */
extern const int64_t histogram_bounds[HISTOGRAM_BOUNDS];

struct histogram {
    struct counter buckets[HISTOGRAM_BOUNDS + 1]; /* not cumulative; the last has no bound */
    struct counter sum;
};

/* A negative duration, as between two machines' clocks, counts as zero. */
void histogram_add(struct histogram *histogram, int64_t duration);
