/* A parallel for loop. One thread owns the pool, calls all of these, and works beside its helpers.
 */
#pragma once

#include <stdint.h>

#include "base/counter.h"
#include "base/error.h"

struct pool;

enum { MAX_POOL_TASKS = 512 };

/* No two tasks that run at once have the same `thread`, which is below pool_threads(). */
typedef void pool_task(void *context, uint32_t index, unsigned thread);

/* The number includes the owner. The counter gets the time that the owner spends in loops that it
 * shares with helpers, apart from finishing their tasks. */
struct pool *pool_start(unsigned threads, struct counter *parallel_time, struct error *error);

/* Accepts NULL. */
void pool_stop(struct pool *pool);

struct pool_loop {
    uint32_t count; /* up to MAX_POOL_TASKS */
    pool_task *task;
    /* Or NULL. The owner calls it for each index in order, while later tasks may still run. It may
     * run a loop of its own. */
    void (*finish)(void *context, uint32_t index);
    void *context;
};

/* Returns once all is done. */
void pool_run(struct pool *pool, struct pool_loop loop);

/* How many threads it has, and how many of them take part at present. */
unsigned pool_threads(const struct pool *pool);
unsigned pool_active_threads(const struct pool *pool);

/* Call it a few times a second. If `others_first`, helpers take only the cores that the rest of the
 * process has lately left idle, and sleep as soon as a loop ends. */
void pool_review(struct pool *pool, bool others_first);
