#include "http/router/fanout.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/memory.h"
#include "base/thread.h"
#include "http/api/handlers.h"

enum { KEPT_CONNECTIONS = 1024, KEPT_ATTEMPTS = 256 };

struct attempt {
    struct transfer transfer;
    struct leg *leg;
    const struct backend *backend;
    struct attempt *next;
};

struct relay {
    const struct router_settings *settings;
    struct fleet *fleet;
    struct relay_counters *counters;
    CURLM *multi;
    struct thread thread;
    pthread_mutex_t lock;
    struct errand *arrivals;
    bool finishing;

    /* The thread's. */
    struct errand *errands;
    struct attempt *spares;
    unsigned spare_count;
};

static uint32_t shard_of_leg(const struct leg *leg)
{
    return (uint32_t)(leg - leg->errand->legs);
}

static void drop(struct relay *relay, struct leg *leg, struct attempt *attempt)
{
    struct attempt **link = &leg->attempts;
    while (*link != attempt)
        link = &(*link)->next;
    *link = attempt->next;
    transfer_withdraw(&attempt->transfer, relay->multi);
    if (relay->spare_count == KEPT_ATTEMPTS) {
        transfer_release(&attempt->transfer);
        free(attempt);
        return;
    }
    attempt->next = relay->spares;
    relay->spares = attempt;
    relay->spare_count++;
}

static void close_leg(struct relay *relay, struct leg *leg)
{
    while (leg->attempts)
        drop(relay, leg, leg->attempts);
    leg->open = false;
}

static bool launch(struct relay *relay, struct leg *leg, const struct backend *backend)
{
    struct attempt *attempt = relay->spares ? relay->spares : calloc(1, sizeof *attempt);
    if (!attempt)
        return false;
    relay->spare_count -= relay->spares != NULL;
    relay->spares = attempt->next;
    *attempt = (struct attempt){attempt->transfer, leg, backend, leg->attempts};
    leg->attempts = attempt;
    char identity[IDENTITY_SIZE];
    struct vector_shape shape;
    uint32_t shards = fleet_layout(relay->fleet, &shape);
    format_identity((struct shard){shard_of_leg(leg), shards}, shape, identity);
    if (transfer_begin(&attempt->transfer, relay->multi, relay->settings,
                       (struct destination){backend->url, leg->errand->path, &leg->body, identity}))
        return true;
    drop(relay, leg, attempt);
    return false;
}

static void try_next(struct relay *relay, struct leg *leg, int64_t now)
{
    const struct backend *backend =
        leg->tries < MAX_TRIES
            ? fleet_choose(relay->fleet, shard_of_leg(leg), leg->tried, leg->tries)
            : NULL;
    leg->next_try = backend ? now + leg->errand->hedge_after : TIME_NEVER;
    if (!backend)
        return;
    counter_add(&relay->counters->requests, 1);
    if (leg->tries)
        counter_add(leg->attempts ? &relay->counters->hedges : &relay->counters->failovers, 1);
    if (leg->attempts)
        fleet_suspect(relay->fleet, leg->attempts->backend);
    leg->tried[leg->tries++] = backend;
    if (!launch(relay, leg, backend))
        leg->why = "the router is out of memory";
}

/* A 504 is about `after`. It stands as the answer, unless a replica that is further on gives one.
 */
static void take_answer(struct relay *relay, struct attempt *attempt, unsigned status,
                        const char *why)
{
    struct leg *leg = attempt->leg;
    bool good = !why && status < 500;
    if (good || status == 504) {
        struct text older = leg->reply;
        leg->reply = attempt->transfer.reply;
        attempt->transfer.reply = older;
        leg->status = status;
    }
    if (!good) {
        leg->why = why ? why : "it is not ready, or is overloaded";
        leg->next_try = status == 504 && leg->tries > 1 ? TIME_NEVER : 0;
        fleet_suspect(relay->fleet, attempt->backend);
    }
    drop(relay, leg, attempt);
    if (good)
        close_leg(relay, leg);
}

/* Returns when the errand next needs a look, or TIME_NEVER if it is done. */
static int64_t advance(struct relay *relay, struct errand *errand, int64_t now)
{
    int64_t next = TIME_NEVER;
    for (struct leg *leg = errand->legs; leg < errand->legs + errand->shards; leg++) {
        if (leg->open && now >= errand->deadline)
            leg->why = "it did not answer within route.timeout";
        else if (leg->open && now >= leg->next_try)
            try_next(relay, leg, now);
        if (now >= errand->deadline || !leg->attempts)
            close_leg(relay, leg);
        int64_t due = leg->next_try < errand->deadline ? leg->next_try : errand->deadline;
        next = leg->open && due < next ? due : next;
    }
    return next;
}

/* Returns how many milliseconds it may sleep. */
static int advance_all(struct relay *relay, int64_t now)
{
    int64_t wait = SECOND;
    for (struct errand **link = &relay->errands, *errand; (errand = *link);) {
        int64_t next = advance(relay, errand, now);
        if (next == TIME_NEVER) {
            *link = errand->next;
            errand->call->wake(errand->call);
        } else {
            link = &errand->next;
            wait = next - now < wait ? next - now : wait;
        }
    }
    return (int)((wait + MILLISECOND - 1) / MILLISECOND);
}

static bool take_arrivals(struct relay *relay)
{
    pthread_mutex_lock(&relay->lock);
    for (struct errand *errand; (errand = relay->arrivals); relay->errands = errand) {
        relay->arrivals = errand->next;
        errand->next = relay->errands;
    }
    bool open = !relay->finishing;
    pthread_mutex_unlock(&relay->lock);
    return open;
}

static void *run(void *argument)
{
    struct relay *relay = argument;
    while (take_arrivals(relay)) {
        unsigned status;
        const char *why;
        advance_all(relay, clock_steady());
        curl_multi_perform(relay->multi, &(int){0});
        for (struct transfer *ended; (ended = transfer_take_ended(relay->multi, &status, &why));)
            take_answer(relay, (struct attempt *)ended, status, why);
        curl_multi_poll(relay->multi, NULL, 0, advance_all(relay, clock_steady()), NULL);
    }
    advance_all(relay, TIME_NEVER);
    return NULL;
}

void relay_submit(struct errand *errand)
{
    struct relay *relay = errand->relay;
    for (struct leg *leg = errand->legs; leg < errand->legs + errand->shards; leg++)
        *leg = (struct leg){leg->wanted,         leg->body,
                            .reply = leg->reply, .why = "no backend is known to have it",
                            .errand = errand,    .open = leg->wanted};
    pthread_mutex_lock(&relay->lock);
    bool open = !relay->finishing, first = !relay->arrivals;
    if (open) {
        errand->next = relay->arrivals;
        relay->arrivals = errand;
    }
    pthread_mutex_unlock(&relay->lock);
    if (!open)
        errand->call->wake(errand->call);
    else if (first)
        curl_multi_wakeup(relay->multi);
}

struct relay *relay_start(const struct router_settings *settings, struct fleet *fleet,
                          struct relay_counters *counters, struct error *error)
{
    struct relay *relay = memory_zeroed(sizeof *relay, error);
    if (!relay)
        return NULL;
    *relay = (struct relay){settings, fleet, counters, curl_multi_init()};
    pthread_mutex_init(&relay->lock, NULL);
    curl_multi_setopt(relay->multi, CURLMOPT_MAXCONNECTS, (long)KEPT_CONNECTIONS);
    if ((relay->multi || FAIL_MEMORY(error)) &&
        thread_start(&relay->thread, "http-relay", run, relay, error))
        return relay;
    relay_destroy(relay);
    return NULL;
}

void relay_finish(struct relay *relay)
{
    pthread_mutex_lock(&relay->lock);
    relay->finishing = true;
    pthread_mutex_unlock(&relay->lock);
    curl_multi_wakeup(relay->multi);
    thread_join(&relay->thread);
}

void relay_destroy(struct relay *relay)
{
    relay_finish(relay);
    for (struct attempt *attempt; (attempt = relay->spares); free(attempt)) {
        relay->spares = attempt->next;
        transfer_release(&attempt->transfer);
    }
    curl_multi_cleanup(relay->multi);
    pthread_mutex_destroy(&relay->lock);
    free(relay);
}

bool errand_init(struct errand *errand, uint32_t shards, struct error *error)
{
    errand->legs = calloc(shards, sizeof *errand->legs);
    errand->shards = errand->legs ? shards : 0;
    return errand->legs || FAIL_MEMORY(error);
}

void errand_release(struct errand *errand)
{
    for (uint32_t shard = 0; shard < errand->shards; shard++) {
        text_free(&errand->legs[shard].body);
        text_free(&errand->legs[shard].reply);
    }
    free(errand->legs);
}

bool leg_fail(const struct leg *leg, struct error *error)
{
    return FAIL(error, ERROR_UNAVAILABLE, "shard %u/%u has no replica left%s%s: %s",
                shard_of_leg(leg), leg->errand->shards, leg->tries ? "; the last was " : "",
                leg->tries ? leg->tried[leg->tries - 1]->url : "", leg->why);
}

void leg_pass_on(const struct leg *leg, struct call *call)
{
    size_t length = leg->reply.length;
    call->status = leg->status;
    text_append(&call->reply, leg->reply.bytes,
                length - (length && leg->reply.bytes[length - 1] == '\n'));
}
