#include "base/pool.h"

#include <assert.h>
#include <math.h>
#include <sched.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/memory.h"
#include "base/thread.h"

enum { MIN_SHARED_TASKS = 4 }; /* fewer are done before a helper has woken */

/* A helper that sleeps between two loops is often woken on the owner's core, or late. */
#define SPIN_TIME (2 * MILLISECOND)

/* The other threads are left twice what they use, or they could never show that they want more. */
#define HEADROOM 2
#define NEGLIGIBLE_CORES 0.3
#define LOAD_DECAY 0.8

struct helper {
    struct pool *pool;
    struct thread thread;
};

struct pool {
    /* A task is claimed by counting `unclaimed` down. The loop cannot end before that task does, so
     * whoever has claimed one may read the loop. */
    _Atomic uint32_t unclaimed;
    struct pool_loop loop;
    atomic_bool done[MAX_POOL_TASKS];

    pthread_mutex_t lock;
    pthread_cond_t changed;
    unsigned threads, cores;
    atomic_uint active;
    atomic_bool spins;
    bool stopping;

    uint32_t awaited; /* the tasks before this one are known to be done */
    uint64_t loops;
    struct counter *parallel_time;
    int64_t reviewed_at, others_time;
    double others_load;      /* in cores */
    struct helper helpers[]; /* the first place is the owner's, and unused */
};

/* Returns false if no task is left. */
static bool run_task(struct pool *pool, unsigned thread)
{
    for (uint32_t left = pool->unclaimed; left > 0;) {
        if (atomic_compare_exchange_weak(&pool->unclaimed, &left, left - 1)) {
            uint32_t index = pool->loop.count - left;
            pool->loop.task(pool->loop.context, index, thread);
            atomic_store_explicit(&pool->done[index], true, memory_order_release);
            return true;
        }
    }
    return false;
}

/* Returns false once the pool is stopping. */
static bool await_work(struct pool *pool, unsigned thread)
{
    for (int64_t until = clock_steady() + SPIN_TIME;
         pool->spins && thread < pool->active && clock_steady() < until; sched_yield())
        if (pool->unclaimed)
            return true;
    pthread_mutex_lock(&pool->lock);
    while (!pool->stopping && (!pool->unclaimed || thread >= pool->active))
        pthread_cond_wait(&pool->changed, &pool->lock);
    bool open = !pool->stopping;
    pthread_mutex_unlock(&pool->lock);
    return open;
}

static void *run(void *argument)
{
    struct helper *helper = argument;
    unsigned thread = (unsigned)(helper - helper->pool->helpers);
    while (await_work(helper->pool, thread))
        while (run_task(helper->pool, thread))
            continue;
    return NULL;
}

static bool start_helpers(struct pool *pool, struct error *error)
{
    for (unsigned i = 1; i < pool->threads; i++) {
        pool->helpers[i].pool = pool;
        if (!thread_start(&pool->helpers[i].thread, "writer-helper", run, &pool->helpers[i], error))
            return false;
    }
    return true;
}

static void stop_helpers(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    pool->stopping = true;
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_broadcast(&pool->changed);
    for (unsigned i = 1; i < pool->threads; i++)
        thread_join(&pool->helpers[i].thread);
    pool->stopping = false;
}

bool pool_renew_helpers(struct pool *pool, struct error *error)
{
    stop_helpers(pool);
    pool->reviewed_at = 0; /* since the new threads' clocks begin again */
    return start_helpers(pool, error);
}

struct pool *pool_start(unsigned threads, struct counter *parallel_time, struct error *error)
{
    struct pool *pool = memory_zeroed(sizeof *pool + threads * sizeof(struct helper), error);
    if (!pool)
        return NULL;
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->changed, NULL);
    pool->threads = threads;
    pool->cores = threads > 1 ? thread_cores() : 1;
    pool->active = threads;
    pool->parallel_time = parallel_time;
    if (start_helpers(pool, error))
        return pool;
    pool_stop(pool);
    return NULL;
}

void pool_stop(struct pool *pool)
{
    if (!pool)
        return;
    stop_helpers(pool);
    pthread_cond_destroy(&pool->changed);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}

/* Works, or waits, until that many of the loop's first tasks are done. */
static void await_tasks(struct pool *pool, uint32_t count)
{
    while (pool->awaited < count) {
        if (pool->done[pool->awaited])
            atomic_store_explicit(&pool->done[pool->awaited++], false, memory_order_relaxed);
        else if (!run_task(pool, 0))
            sched_yield(); /* the helper that has the task may need this core */
    }
}

void pool_begin(struct pool *pool, struct pool_loop *loop)
{
    assert(loop->count <= MAX_POOL_TASKS && !loop->number && !loop->next_task);
    if (pool->active == 1 || loop->count < MIN_SHARED_TASKS)
        return;
    int64_t start = clock_steady();
    await_tasks(pool, pool->loop.count); /* of an outer loop */
    loop->number = ++pool->loops;
    pool->loop = *loop;
    pool->awaited = 0;
    pthread_mutex_lock(&pool->lock);
    pool->unclaimed = loop->count;
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_broadcast(&pool->changed);
    counter_add(pool->parallel_time, (uint64_t)(clock_steady() - start));
}

void pool_await(struct pool *pool, struct pool_loop *loop, uint32_t count)
{
    assert(count <= loop->count);
    if (!loop->number) {
        while (loop->next_task < count)
            loop->task(loop->context, loop->next_task++, 0);
        return;
    }
    if (loop->number != pool->loops)
        return; /* an inner loop has begun since, which awaited all of this one */
    int64_t start = clock_steady();
    await_tasks(pool, count);
    counter_add(pool->parallel_time, (uint64_t)(clock_steady() - start));
}

static void run_range(void *context, uint32_t index, unsigned)
{
    const struct pool_ranges *ranges = context;
    uint64_t count = ranges->count;
    ranges->task(ranges->context, (uint32_t)(count * index / MAX_POOL_TASKS),
                 (uint32_t)(count * (index + 1) / MAX_POOL_TASKS));
}

void pool_begin_ranges(struct pool *pool, struct pool_ranges *ranges)
{
    ranges->loop = (struct pool_loop){MAX_POOL_TASKS, run_range, ranges};
    pool_begin(pool, &ranges->loop);
}

void pool_await_ranges(struct pool *pool, struct pool_ranges *ranges)
{
    pool_await(pool, &ranges->loop, ranges->loop.count);
}

unsigned pool_threads(const struct pool *pool)
{
    return pool->threads;
}

unsigned pool_active_threads(const struct pool *pool)
{
    return pool->active;
}

static void measure_others(struct pool *pool)
{
    int64_t now = clock_steady(), time = clock_process() - clock_thread();
    for (unsigned i = 1; i < pool->threads; i++)
        time -= thread_cpu_time(&pool->helpers[i].thread);
    if (pool->reviewed_at && now > pool->reviewed_at)
        pool->others_load =
            fmax((double)(time - pool->others_time) / (double)(now - pool->reviewed_at),
                 LOAD_DECAY * pool->others_load);
    pool->reviewed_at = now;
    pool->others_time = time;
}

void pool_review(struct pool *pool, bool others_first)
{
    if (pool->threads == 1)
        return;
    measure_others(pool);
    double idle = floor(pool->cores - HEADROOM * pool->others_load + NEGLIGIBLE_CORES);
    pthread_mutex_lock(&pool->lock);
    pool->spins = !others_first;
    pool->active = others_first ? (unsigned)fmax(fmin(idle, pool->threads), 1) : pool->threads;
    pthread_mutex_unlock(&pool->lock);
}
