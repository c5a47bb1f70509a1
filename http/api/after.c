#include "http/api/after.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/memory.h"
#include "base/thread.h"
#include "http/api/fields.h"

/* The writer is never made to signal anyone, so while calls wait, the snapshots are polled. */
#define POLL_EVERY (MILLISECOND / 4)

struct position {
    const char *topic;
    int64_t partition, offset;
};

struct waiter {
    struct lookout *lookout;
    struct call *call;
    struct position position;
    int64_t deadline;
    uint64_t snapshot; /* the latest that is known to lack it */
    struct waiter *next;
};

struct lookout {
    struct reader *reader;
    struct thread thread;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct waiter *arrivals;
    bool finishing;
};

/* Its topic is then the list's own string, which outlasts the JSON. */
static bool take_position(const cJSON *node, const struct string_list *topics,
                          struct position *position, struct error *error)
{
    static const char *const names[] = {"topic", "partition", "offset"};
    const cJSON *found[COUNT_OF(names)] = {0};
    *position = (struct position){0};
    if (!(take_fields(node, names, COUNT_OF(names), found, error) &&
          take_string(found[0], names[0], &position->topic, error) &&
          require_field(found[1], names[1], error) && require_field(found[2], names[2], error) &&
          take_integer(found[1], 0, INT32_MAX, &position->partition, error) &&
          take_integer(found[2], 0, INT64_MAX, &position->offset, error)))
        return false;
    if (!topics)
        return true;
    size_t place = string_list_find(topics, position->topic);
    if (place == topics->count)
        return FAIL(error, ERROR_INVALID_REQUEST, "the topic \"%.249s\" is not consumed here",
                    position->topic);
    position->topic = topics->items[place];
    return true;
}

bool after_check(const cJSON *after, const struct string_list *topics, struct error *error)
{
    if (!after)
        return true;
    if (!cJSON_IsArray(after) || cJSON_GetArraySize(after) > MAX_AWAITED)
        return FAIL(error, ERROR_INVALID_REQUEST,
                    "after must be an array of up to %d objects with topic, partition and offset",
                    MAX_AWAITED);
    int place = 0;
    for (const cJSON *node = after->child; node; node = node->next, place++) {
        if (!take_position(node, topics, &(struct position){0}, error)) {
            error_prefix(error, "after[%d]", place);
            return false;
        }
    }
    return true;
}

static bool is_visible(const struct reader *reader, struct position position)
{
    for (uint32_t i = 0, count = reader_status(reader).partitions; i < count; i++) {
        struct partition partition = reader_partition(reader, i);
        if (partition.number == position.partition && strcmp(partition.topic, position.topic) == 0)
            return partition.offset > position.offset;
    }
    return false;
}

static void park(struct call *call)
{
    struct waiter *waiter = call->state;
    struct lookout *lookout = waiter->lookout;
    pthread_mutex_lock(&lookout->lock);
    bool open = !lookout->finishing;
    if (open) {
        waiter->next = lookout->arrivals;
        lookout->arrivals = waiter;
        pthread_cond_signal(&lookout->changed);
    }
    pthread_mutex_unlock(&lookout->lock);
    if (!open)
        call->wake(call);
}

static bool await(struct session *session, struct call *call, struct position position,
                  int64_t timeout, struct error *error)
{
    struct waiter *waiter = call->state;
    int64_t deadline = call->began_at + timeout;
    if (!api_is_open(session->api, error))
        return false;
    if (clock_steady() >= deadline || !session->api->lookout)
        return FAIL(error, ERROR_TIMEOUT,
                    "%s partition %" PRId64 " offset %" PRId64 " was not visible within %" PRId64
                    " ms; timeout_ms allows more",
                    position.topic, position.partition, position.offset, timeout / MILLISECOND);
    if (!waiter && !(waiter = malloc(sizeof *waiter)))
        return FAIL_MEMORY(error);
    *waiter = (struct waiter){session->api->lookout, call, position, deadline};
    call->state = waiter;
    call->release_state = free;
    call->park = park;
    return true;
}

bool after_require(struct session *session, struct call *call, const cJSON *after, int64_t timeout,
                   struct error *error)
{
    for (const cJSON *node = after ? after->child : NULL; node; node = node->next) {
        struct position position;
        if (!take_position(node, session->api->topics, &position, error))
            return false;
        if (!is_visible(session->reader, position))
            return await(session, call, position, timeout, error);
        reader_yield(session->reader);
    }
    return true;
}

/* Moves the arrivals to the list, waiting for one if it is empty. Returns false at the finish. */
static bool take_arrivals(struct lookout *lookout, struct waiter **list)
{
    pthread_mutex_lock(&lookout->lock);
    while (!*list && !lookout->arrivals && !lookout->finishing)
        pthread_cond_wait(&lookout->changed, &lookout->lock);
    for (struct waiter *waiter; (waiter = lookout->arrivals); *list = waiter) {
        lookout->arrivals = waiter->next;
        waiter->next = *list;
    }
    bool open = !lookout->finishing;
    pthread_mutex_unlock(&lookout->lock);
    return open;
}

/* Takes the waiters that are due off the list, and returns them. */
static struct waiter *take_due(struct reader *reader, struct waiter **list, int64_t now)
{
    struct waiter *due = NULL;
    reader_enter(reader, clock_wall());
    uint64_t snapshot = reader_status(reader).snapshot;
    for (struct waiter *waiter; (waiter = *list); reader_yield(reader)) {
        if (now >= waiter->deadline ||
            (waiter->snapshot != snapshot && is_visible(reader, waiter->position))) {
            *list = waiter->next;
            waiter->next = due;
            due = waiter;
        } else {
            waiter->snapshot = snapshot;
            list = &waiter->next;
        }
    }
    reader_leave(reader);
    return due;
}

static void *run(void *argument)
{
    struct lookout *lookout = argument;
    struct waiter *list = NULL;
    for (bool open = true; open; clock_sleep(POLL_EVERY)) {
        open = take_arrivals(lookout, &list);
        struct waiter *due = take_due(lookout->reader, &list, open ? clock_steady() : TIME_NEVER);
        for (struct waiter *next; due; due = next) {
            next = due->next;
            due->call->wake(due->call);
        }
    }
    return NULL;
}

struct lookout *lookout_start(struct catalog *catalog, struct error *error)
{
    struct lookout *lookout = memory_zeroed(sizeof *lookout, error);
    if (!lookout)
        return NULL;
    pthread_mutex_init(&lookout->lock, NULL);
    pthread_cond_init(&lookout->changed, NULL);
    lookout->reader = reader_open(catalog, error);
    if (lookout->reader && thread_start(&lookout->thread, "http-lookout", run, lookout, error))
        return lookout;
    lookout_destroy(lookout);
    return NULL;
}

void lookout_finish(struct lookout *lookout)
{
    if (!lookout)
        return;
    pthread_mutex_lock(&lookout->lock);
    lookout->finishing = true;
    pthread_cond_signal(&lookout->changed);
    pthread_mutex_unlock(&lookout->lock);
    thread_join(&lookout->thread);
}

void lookout_destroy(struct lookout *lookout)
{
    if (!lookout)
        return;
    lookout_finish(lookout);
    reader_close(lookout->reader);
    pthread_cond_destroy(&lookout->changed);
    pthread_mutex_destroy(&lookout->lock);
    free(lookout);
}
