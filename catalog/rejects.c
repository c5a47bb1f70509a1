#include "catalog/rejects.h"

#include <assert.h>

void rejects_init(struct rejects *rejects)
{
    pthread_mutex_init(&rejects->lock, NULL);
}

void rejects_release(struct rejects *rejects)
{
    pthread_mutex_destroy(&rejects->lock);
}

void rejects_add(struct rejects *rejects, const struct reject *reject)
{
    assert(reject->error.code < ERROR_REJECT_CODES);
    pthread_mutex_lock(&rejects->lock);
    rejects->ring[counter_read(&rejects->total) % REJECTS_KEPT] = *reject;
    counter_add(&rejects->total, 1);
    counter_add(&rejects->by_reason[reject->error.code], 1);
    pthread_mutex_unlock(&rejects->lock);
}

size_t rejects_copy(struct rejects *rejects, struct reject out[REJECTS_KEPT])
{
    pthread_mutex_lock(&rejects->lock);
    uint64_t total = counter_read(&rejects->total);
    size_t count = total < REJECTS_KEPT ? total : REJECTS_KEPT;
    for (size_t i = 0; i < count; i++)
        out[i] = rejects->ring[(total - count + i) % REJECTS_KEPT];
    pthread_mutex_unlock(&rejects->lock);
    return count;
}
