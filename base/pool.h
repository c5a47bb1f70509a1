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

/* The number includes the owner. The counter gets the time that the owner spends in pool_begin()
 * and pool_await(), for loops that it shares with helpers. */
struct pool *pool_start(unsigned threads, struct counter *parallel_time, struct error *error);

/* Accepts NULL. */
void pool_stop(struct pool *pool);

/* Replaces the helpers by threads that have the caller's priority, and makes the caller the owner.
 * No loop may be under way. After a failure the pool works on with fewer. */
bool pool_renew_helpers(struct pool *pool, struct error *error);

/* Set the first three fields, and zero the rest. */
struct pool_loop {
    uint32_t count; /* up to MAX_POOL_TASKS */
    pool_task *task;
    void *context;

    uint64_t number;    /* among the loops that were shared with helpers; 0 if this one is not */
    uint32_t next_task; /* of a loop that is not shared */
};

/* Sets the helpers to work, and returns. The owner can use each result while later tasks still run:
 *
 *     pool_begin(pool, &loop);
 *     for (uint32_t i = 0; i < loop.count; i++) {
 *         pool_await(pool, &loop, i + 1);
 *         ...use result i, perhaps in a loop of its own...
 *     }
 *
 * It must await all the tasks in the end. */
void pool_begin(struct pool *pool, struct pool_loop *loop);

/* Works, or waits, until the loop's first `count` tasks are done. */
void pool_await(struct pool *pool, struct pool_loop *loop, uint32_t count);

/* A loop over ranges of the numbers below `count`. Set the first three fields. */
struct pool_ranges {
    uint32_t count;
    void (*task)(void *context, uint32_t first, uint32_t end);
    void *context;
    struct pool_loop loop;
};

void pool_begin_ranges(struct pool *pool, struct pool_ranges *ranges);
void pool_await_ranges(struct pool *pool, struct pool_ranges *ranges);

/* How many threads it has, and how many of them take part at present. */
unsigned pool_threads(const struct pool *pool);
unsigned pool_active_threads(const struct pool *pool);

/* Call it a few times a second. If `others_first`, helpers take only the cores that the rest of the
 * process has lately left idle, and sleep as soon as a loop ends. */
void pool_review(struct pool *pool, bool others_first);
