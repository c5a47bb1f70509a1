#include "http/router/backends.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/json/number.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/thread.h"

#define POLL_EVERY (250 * MILLISECOND)
#define POLL_TIMEOUT (2 * SECOND)

enum { STALE_SECONDS = 10 };

struct poll {
    struct transfer transfer;
    bool under_way;
    int64_t began_at;
};

struct fleet {
    const struct router_settings *settings;
    pthread_mutex_t lock;
    _Atomic uint32_t shards; /* set once, after the shape */
    struct vector_shape shape;
    uint32_t turns[MAX_SHARDS];
    size_t count;
    struct backend *backends;
    struct counter rounds;

    /* The thread's. */
    struct thread thread;
    atomic_bool stopping;
    CURLM *multi;
    struct poll *polls;
    struct json json;
    const char *founder; /* the URL that set the layout */
    struct error disagreement;
};

struct report {
    struct shard shard;
    struct vector_shape shape;
    bool ready, stale;
};

static bool read_report(const cJSON *status, struct report *report, struct error *error)
{
    const char *shard = cJSON_GetStringValue(json_member(status, "shard"));
    const char *metric = cJSON_GetStringValue(json_member(status, "metric"));
    const struct json_numeric *staleness = json_numeric(json_member(status, "staleness_seconds"));
    int64_t dim = 0;
    double seconds = 0;
    if (staleness)
        number_scan(staleness->text, staleness->text + staleness->length, &seconds);
    *report = (struct report){.ready = cJSON_IsTrue(json_member(status, "ready")),
                              .stale = seconds > STALE_SECONDS};
    if (!shard || !metric || !shard_parse(&report->shard, shard, error) ||
        !metric_names[report->shape.metric = names_find(metric_names, metric)] ||
        !json_integer(json_member(status, "dim"), &dim) || dim < 1 || dim > MAX_DIM)
        return FAIL(error, ERROR_SYSTEM,
                    "its status is not that of a shard; is it an older release?");
    report->shape.dim = (size_t)dim;
    return true;
}

static bool check_agreement(struct fleet *fleet, const char *url, const struct report *report,
                            struct error *error)
{
    if (!fleet->shards) {
        fleet->founder = url;
        fleet->shape = report->shape;
        fleet->shards = report->shard.count;
    }
    if (report->shard.count == fleet->shards && report->shape.dim == fleet->shape.dim &&
        report->shape.metric == fleet->shape.metric)
        return true;
    error_set(error, ERROR_USAGE,
              "it has %u shards, dim %zu and metric %s, but %.100s had %u, %zu and %s",
              report->shard.count, report->shape.dim, metric_names[report->shape.metric],
              fleet->founder, fleet->shards, fleet->shape.dim, metric_names[fleet->shape.metric]);
    error_set(&fleet->disagreement, ERROR_USAGE, "the backend %.200s is refused: %.300s", url,
              error->message);
    return false;
}

/* `why` is NULL if the backend has answered. */
static void take_answer(struct fleet *fleet, size_t place, unsigned status, const char *why)
{
    struct backend *backend = &fleet->backends[place];
    struct text *reply = &fleet->polls[place].transfer.reply;
    struct report report = {0};
    struct error error = {0};
    bool answered =
        status == 200 || FAIL(&error, ERROR_SYSTEM, "%s", why ? why : "it has no /v1/status");
    bool usable = answered && json_parse(&fleet->json, reply->bytes, reply->length, &error) &&
                  read_report(fleet->json.root, &report, &error) &&
                  check_agreement(fleet, backend->url, &report, &error);
    const char *problem = !usable ? error.message : report.ready ? "" : "it is not ready";
    if (strncmp(problem, backend->problem, sizeof backend->problem - 1) != 0)
        log_write(*problem ? LOG_LEVEL_WARN : LOG_LEVEL_INFO, "backend %s: %s", backend->url,
                  *problem ? problem : "ready");

    pthread_mutex_lock(&fleet->lock);
    snprintf(backend->problem, sizeof backend->problem, "%.199s", problem);
    backend->suspect = report.stale;
    if (answered) {
        struct text older = backend->status;
        backend->status = *reply;
        *reply = older;
        backend->shard = usable ? report.shard.index : NONE;
    }
    pthread_mutex_unlock(&fleet->lock);
    transfer_withdraw(&fleet->polls[place].transfer, fleet->multi);
    fleet->polls[place].under_way = false;
}

/* Returns how many polls are under way. */
static size_t serve_polls(struct fleet *fleet, bool begin_more)
{
    int64_t now = clock_steady();
    size_t under_way = 0;
    for (size_t i = 0; i < fleet->count; i++) {
        struct poll *poll = &fleet->polls[i];
        if (poll->under_way && now - poll->began_at > POLL_TIMEOUT)
            take_answer(fleet, i, 0, "it does not answer in time");
        if (begin_more && !poll->under_way && now - poll->began_at >= POLL_EVERY) {
            poll->began_at = now;
            poll->under_way =
                transfer_begin(&poll->transfer, fleet->multi, fleet->settings,
                               (struct destination){fleet->backends[i].url, "/v1/status"});
        }
        under_way += poll->under_way;
    }
    curl_multi_poll(fleet->multi, NULL, 0, under_way || begin_more ? 50 : 0, NULL);
    curl_multi_perform(fleet->multi, &(int){0});
    unsigned status;
    const char *why;
    for (struct transfer *ended; (ended = transfer_take_ended(fleet->multi, &status, &why));)
        take_answer(fleet, (size_t)((struct poll *)ended - fleet->polls), status, why);
    counter_add(&fleet->rounds, 1);
    return under_way;
}

static void *run(void *argument)
{
    struct fleet *fleet = argument;
    while (!fleet->stopping)
        serve_polls(fleet, true);
    return NULL;
}

static bool enlist(struct fleet *fleet, struct error *error)
{
    const struct string_list *urls = fleet->settings->backends;
    fleet->backends = calloc(urls->count, sizeof *fleet->backends);
    fleet->polls = calloc(urls->count, sizeof *fleet->polls);
    fleet->multi = curl_multi_init();
    if (!fleet->backends || !fleet->polls || !fleet->multi)
        return FAIL_MEMORY(error);
    curl_multi_setopt(fleet->multi, CURLMOPT_MAXCONNECTS, (long)urls->count);
    for (size_t i = 0; i < urls->count; i++) {
        struct backend *backend = &fleet->backends[fleet->count];
        *backend = (struct backend){.shard = NONE, .problem = "it has not been asked"};
        if (!backend_url(urls->items[i], backend->url, error))
            return false;
        size_t first = 0;
        while (strcmp(fleet->backends[first].url, backend->url) != 0)
            first++;
        fleet->count += first == fleet->count;
    }
    for (bool first = true; serve_polls(fleet, first); first = false)
        continue;
    if (*fleet->disagreement.message)
        *error = fleet->disagreement;
    return !*fleet->disagreement.message;
}

struct fleet *fleet_start(const struct router_settings *settings, struct error *error)
{
    struct fleet *fleet = memory_zeroed(sizeof *fleet, error);
    if (!fleet)
        return NULL;
    fleet->settings = settings;
    pthread_mutex_init(&fleet->lock, NULL);
    if (enlist(fleet, error) && thread_start(&fleet->thread, "fleet", run, fleet, error))
        return fleet;
    fleet_stop(fleet);
    return NULL;
}

void fleet_stop(struct fleet *fleet)
{
    if (!fleet)
        return;
    fleet->stopping = true;
    thread_join(&fleet->thread);
    for (size_t i = 0; i < fleet->count; i++) {
        transfer_withdraw(&fleet->polls[i].transfer, fleet->multi);
        transfer_release(&fleet->polls[i].transfer);
        text_free(&fleet->backends[i].status);
    }
    curl_multi_cleanup(fleet->multi);
    json_free(&fleet->json);
    pthread_mutex_destroy(&fleet->lock);
    free(fleet->polls);
    free(fleet->backends);
    free(fleet);
}

uint32_t fleet_layout(struct fleet *fleet, struct vector_shape *shape)
{
    uint32_t shards = fleet->shards;
    if (shards)
        *shape = fleet->shape;
    return shards;
}

struct router_health fleet_health(struct fleet *fleet, uint32_t ready[MAX_SHARDS])
{
    memset(ready, 0, MAX_SHARDS * sizeof *ready);
    pthread_mutex_lock(&fleet->lock);
    struct router_health health = {fleet->shards, 0, counter_read(&fleet->rounds)};
    for (size_t i = 0; i < fleet->count; i++)
        if (!*fleet->backends[i].problem)
            health.ready_shards += ready[fleet->backends[i].shard]++ == 0;
    pthread_mutex_unlock(&fleet->lock);
    return health;
}

const struct backend *fleet_choose(struct fleet *fleet, uint32_t shard,
                                   const struct backend *const *tried, unsigned tries)
{
    const struct backend *best = NULL;
    int best_fault = 0;
    pthread_mutex_lock(&fleet->lock);
    for (size_t i = 1; i <= fleet->count; i++) {
        const struct backend *each = &fleet->backends[(fleet->turns[shard] + i) % fleet->count];
        bool eligible = each->shard == shard;
        for (unsigned t = 0; t < tries; t++)
            eligible &= tried[t] != each;
        int fault = *each->problem ? 2 : each->suspect;
        if (eligible && (!best || fault < best_fault)) {
            best = each;
            best_fault = fault;
        }
    }
    if (best)
        fleet->turns[shard] = (uint32_t)(best - fleet->backends);
    pthread_mutex_unlock(&fleet->lock);
    return best;
}

void fleet_suspect(struct fleet *fleet, const struct backend *backend)
{
    pthread_mutex_lock(&fleet->lock);
    fleet->backends[backend - fleet->backends].suspect = true;
    pthread_mutex_unlock(&fleet->lock);
}

const struct backend *fleet_lock(struct fleet *fleet, size_t *count)
{
    pthread_mutex_lock(&fleet->lock);
    *count = fleet->count;
    return fleet->backends;
}

void fleet_unlock(struct fleet *fleet)
{
    pthread_mutex_unlock(&fleet->lock);
}
