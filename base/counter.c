#include "base/counter.h"

const int64_t histogram_bounds[HISTOGRAM_BOUNDS] = {
    10,     25,     50,      100,     250,     500,      1000,     2500,     5000,
    10000,  15000,  20000,   25000,   30000,   40000,    50000,    75000,    100000,
    250000, 500000, 1000000, 2500000, 5000000, 10000000, 30000000, 60000000,
};

void histogram_add(struct histogram *histogram, int64_t duration)
{
    int bucket = 0;
    while (bucket < HISTOGRAM_BOUNDS && duration > histogram_bounds[bucket])
        bucket++;
    counter_add(&histogram->buckets[bucket], 1);
    counter_add(&histogram->sum, duration > 0 ? (uint64_t)duration : 0);
}
