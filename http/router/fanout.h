/* A thread that runs errands: one request to each of some shards, all at once, over connections
 * that it keeps open. Private to http/router/.
 *
 * If a replica fails, the next is asked at once. If it is only slow, the next is asked as well, and
 * the first answer counts. */
#pragma once

#include "http/router/backends.h"

enum { MAX_TRIES = 8 };

struct relay;
struct attempt;

/* The part of an errand that concerns one shard. */
struct leg {
    bool wanted;
    struct text body; /* empty for a GET */

    unsigned status; /* 0 if no replica answered */
    struct text reply;
    const char *why; /* the last replica failed */

    /* The relay's. */
    struct errand *errand;
    const struct backend *tried[MAX_TRIES];
    unsigned tries;
    struct attempt *attempts; /* those under way */
    int64_t next_try;
    bool open;
};

struct errand {
    struct relay *relay;
    struct call *call; /* woken at the end */
    const char *path;
    int64_t deadline, hedge_after;
    uint32_t shards;
    struct leg *legs; /* by shard */
    struct errand *next;
};

struct relay_counters {
    struct counter requests, failovers, hedges;
};

struct relay *relay_start(const struct router_settings *settings, struct fleet *fleet,
                          struct relay_counters *counters, struct error *error);

/* Ends every errand, now and from now on. */
void relay_finish(struct relay *relay);
void relay_destroy(struct relay *relay);

/* Any thread may call it. */
void relay_submit(struct errand *errand);

bool errand_init(struct errand *errand, uint32_t shards, struct error *error);
void errand_release(struct errand *errand);

/* For a leg that no replica answered. */
bool leg_fail(const struct leg *leg, struct error *error);

/* Makes the backend's answer the call's. */
void leg_pass_on(const struct leg *leg, struct call *call);
