/* The backends, as their status last described them. A thread asks them all a few times a second.
 * The first to answer sets the number of shards, the dim and the metric for good, and one that
 * disagrees is never used. Any thread may call these. Private to http/router/. */
#pragma once

#include "http/router/transfer.h"

struct fleet;

struct backend {
    char url[BACKEND_URL_SIZE];
    uint32_t shard;     /* NONE until it is known, and while the backend is refused */
    char problem[200];  /* empty while it is ready */
    bool suspect;       /* it is stale, or has let a request down since the last poll */
    struct text status; /* its JSON, if it has a shard */
};

struct fleet *fleet_start(const struct router_settings *settings, struct error *error);
void fleet_stop(struct fleet *fleet);

/* The number of shards, or 0 while that is not known. */
uint32_t fleet_layout(struct fleet *fleet, struct vector_shape *shape);

/* Also counts the ready replicas of each shard. */
struct router_health fleet_health(struct fleet *fleet, uint32_t ready[MAX_SHARDS]);

/* The best of the shard's replicas that is not among those `tried`, taking equals in turn; or NULL.
 * One that seems to be down comes last, since it may just have come back. Only its URL may be read
 * without the lock. */
const struct backend *fleet_choose(struct fleet *fleet, uint32_t shard,
                                   const struct backend *const *tried, unsigned tries);
void fleet_suspect(struct fleet *fleet, const struct backend *backend);

/* Holds the backends still, for a look at them all. */
const struct backend *fleet_lock(struct fleet *fleet, size_t *count);
void fleet_unlock(struct fleet *fleet);
