/* Linked into the daemon only under ThreadSanitizer, which knows pthreads but not the C11 threads
 * that librdkafka uses: it crashes on such a thread, and sees none of its locks. In glibc the two
 * have the same types, so each call is passed on. */
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <threads.h>

#pragma GCC visibility push(default)
/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

struct start {
    thrd_start_t run;
    void *argument;
    int result;
};

static int outcome(int failure)
{
    return !failure ? thrd_success : failure == ETIMEDOUT ? thrd_timedout : thrd_error;
}

static void *begin(void *boxed)
{
    struct start *start = boxed;
    start->result = start->run(start->argument);
    return start;
}

int thrd_create(thrd_t *thread, thrd_start_t run, void *argument)
{
    struct start *start = malloc(sizeof *start);
    if (!start)
        return thrd_nomem;
    *start = (struct start){run, argument};
    return outcome(pthread_create(thread, NULL, begin, start));
}

int thrd_join(thrd_t thread, int *result)
{
    void *start = NULL;
    int failure = pthread_join(thread, &start);
    if (start && result)
        *result = ((struct start *)start)->result;
    free(start);
    return outcome(failure);
}

int mtx_lock(mtx_t *mutex)
{
    return outcome(pthread_mutex_lock((pthread_mutex_t *)mutex));
}

int mtx_unlock(mtx_t *mutex)
{
    return outcome(pthread_mutex_unlock((pthread_mutex_t *)mutex));
}

int cnd_wait(cnd_t *condition, mtx_t *mutex)
{
    return outcome(pthread_cond_wait((pthread_cond_t *)condition, (pthread_mutex_t *)mutex));
}

int cnd_timedwait(cnd_t *condition, mtx_t *mutex, const struct timespec *deadline)
{
    return outcome(
        pthread_cond_timedwait((pthread_cond_t *)condition, (pthread_mutex_t *)mutex, deadline));
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
#pragma GCC visibility pop
