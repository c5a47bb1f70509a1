#include "http/server/workers.h"

#include <stdlib.h>

#include "base/memory.h"
#include "base/thread.h"

struct workers {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct job *first, *last;
    bool finishing;
    unsigned count;
    struct thread threads[];
};

static struct job *await_job(struct workers *workers)
{
    pthread_mutex_lock(&workers->lock);
    while (!workers->first && !workers->finishing)
        pthread_cond_wait(&workers->changed, &workers->lock);
    struct job *job = workers->first;
    if (job)
        workers->first = job->next;
    pthread_mutex_unlock(&workers->lock);
    return job;
}

static void *run(void *workers)
{
    for (struct job *job; (job = await_job(workers));)
        job->run(job);
    return NULL;
}

struct workers *workers_start(unsigned count, struct error *error)
{
    struct workers *workers = memory_zeroed(sizeof *workers + count * sizeof(struct thread), error);
    if (!workers)
        return NULL;
    pthread_mutex_init(&workers->lock, NULL);
    pthread_cond_init(&workers->changed, NULL);
    workers->count = count;
    for (unsigned i = 0; i < count; i++) {
        if (!thread_start(&workers->threads[i], "http-worker", run, workers, error)) {
            workers_destroy(workers);
            return NULL;
        }
    }
    return workers;
}

bool workers_submit(struct workers *workers, struct job *job)
{
    pthread_mutex_lock(&workers->lock);
    bool open = !workers->finishing;
    if (open) {
        job->queued(job);
        job->next = NULL;
        *(workers->first ? &workers->last->next : &workers->first) = job;
        workers->last = job;
    }
    pthread_mutex_unlock(&workers->lock);
    pthread_cond_signal(&workers->changed);
    return open;
}

void workers_finish(struct workers *workers)
{
    if (!workers)
        return;
    pthread_mutex_lock(&workers->lock);
    workers->finishing = true;
    pthread_mutex_unlock(&workers->lock);
    pthread_cond_broadcast(&workers->changed);
    for (unsigned i = 0; i < workers->count; i++)
        thread_join(&workers->threads[i]);
}

void workers_destroy(struct workers *workers)
{
    if (!workers)
        return;
    workers_finish(workers);
    pthread_cond_destroy(&workers->changed);
    pthread_mutex_destroy(&workers->lock);
    free(workers);
}
