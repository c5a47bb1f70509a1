#include "cli/service.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "cli/wiring.h"
#include "graph/vectors/kernels.h"

static bool check_together(const struct settings *settings, struct error *error)
{
    if (!settings_require(settings, NULL, error))
        return false;
    for (size_t i = 0; i < settings->expiry_topics.count; i++)
        if (!string_list_has(&settings->topics, settings->expiry_topics.items[i]))
            return FAIL(error, ERROR_USAGE, "kafka.expiry_topics: %s is not among kafka.topics",
                        settings->expiry_topics.items[i]);
    for (size_t i = 0; i < settings->ignored_warnings.count; i++)
        if (warning_named(settings->ignored_warnings.items[i]) == WARNINGS)
            return FAIL(error, ERROR_USAGE, "warnings.ignore: \"%s\" is not the code of a warning",
                        settings->ignored_warnings.items[i]);
    return !string_list_has(&settings->topics, settings->dead_letter_topic) ||
           FAIL(error, ERROR_USAGE,
                "kafka.dead_letter_topic: %s is consumed, so rejects would go round for ever",
                settings->dead_letter_topic);
}

bool service_check(const struct settings *settings, struct error *error)
{
    return check_together(settings, error) && kernels_choose(settings->kernels, error) &&
           consumer_check(for_consumer(settings, "shelflife"), error);
}

static bool open_catalog(struct service *service, const struct settings *settings,
                         struct error *error)
{
    if (!*settings->data_dir) {
        service->catalog = catalog_create(for_catalog(settings), error);
        return service->catalog != NULL;
    }

    service->data_dir = data_dir_open(settings->data_dir, error);
    if (!service->data_dir)
        return false;
    notify_loading(data_dir_bytes(service->data_dir));
    struct load_settings load = {for_catalog(settings), &settings->topics, clock_wall()};
    service->catalog = data_dir_recover(service->data_dir, load, error);
    if (!service->catalog)
        return false;
    struct checkpointer_settings saving = {service->data_dir, &settings->topics,
                                           settings->checkpoint_interval,
                                           .disk_timeout = 30 * SECOND};
    service->checkpointer = checkpointer_start(saving, service->catalog, error);
    return service->checkpointer != NULL;
}

/* Each replica has a consumer group of its own, which a restart keeps. */
static void name_group(struct service *service)
{
    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    snprintf(service->group, sizeof service->group, "shelflife-%s-%d", host,
             server_address(service->frontend.server)->port);
}

static bool start_server(struct service *service, const struct settings *settings,
                         struct error *error)
{
    char subject[128];
    snprintf(subject, sizeof subject, "%d dimensions, %s, shard %u/%u, %s kernels",
             (int)settings->dim, settings->metric, settings->shard.index, settings->shard.count,
             graph_kernels(catalog_graph(service->catalog)));
    size_t limit = catalog_settings(service->catalog)->memory_limit;
    if (settings->memory_limit == SIZE_AUTO && limit)
        log_info("memory.limit is %zu MiB, by the cgroup's limit", limit >> 20);
    struct server_settings serving = for_server(settings);
    serving.catalog = service->catalog;
    serving.topics = &settings->topics;
    serving.extra_status = service->extra_status;
    return frontend_listen(&service->frontend, serving, subject, error);
}

static bool start_learner(struct service *service, unsigned percent, struct error *error)
{
    return !percent || ((service->learner = learner_open(service->catalog, error)) &&
                        learner_start(service->learner, percent, error));
}

bool service_start(struct service *service, const struct settings *settings, struct error *error)
{
    if (!check_together(settings, error) || !frontend_open(&service->frontend, settings, error) ||
        !open_catalog(service, settings, error))
        return false;
    service->reader = reader_open(service->catalog, error);
    service->recall_monitor = service->reader ? recall_monitor_open(service->catalog, error) : NULL;
    if (!service->recall_monitor || !recall_monitor_start(service->recall_monitor, error) ||
        !start_learner(service, (unsigned)settings->learn_percent, error) ||
        !start_server(service, settings, error))
        return false;
    name_group(service);
    service->consumer = consumer_start(for_consumer(settings, service->group), service->catalog,
                                       service->checkpointer, error);
    return service->consumer != NULL;
}

static struct health_report take_health_report(const struct service *service)
{
    const struct consumer_counters *consumer = &catalog_counters(service->catalog)->consumer;
    reader_enter(service->reader, clock_wall());
    struct status status = reader_status(service->reader);
    struct backlog backlog = reader_backlog(service->reader);
    reader_leave(service->reader);
    struct health_report health_report = {status.ready, consumer_turns(service->consumer),
                                          backlog.passed};
    snprintf(health_report.status, sizeof health_report.status,
             "%s: %" PRIu32 " items, %" PRIu64 " records behind%s%s",
             status.ready ? "Serving" : "Catching up", status.counts.ids[ID_ACTIVE], backlog.ahead,
             consumer->connected ? "" : "; waiting for Kafka",
             consumer->memory_full ? "; out of memory" : "");
    return health_report;
}

bool service_wait(struct service *service, int64_t duration, struct error *error)
{
    struct frontend *frontend = &service->frontend;
    frontend_wait(frontend, duration);
    if (frontend->checkpoint_asked && !service->checkpointer)
        log_warn("SIGUSR1 asks for a checkpoint, but there is no --data-dir");
    else if (frontend->checkpoint_asked)
        checkpointer_request(service->checkpointer);
    if (!frontend->stop_asked && notifier_is_due(&frontend->notifier)) {
        struct health_report health_report = take_health_report(service);
        notifier_report(&frontend->notifier, &health_report);
    }
    return consumer_healthy(service->consumer, error);
}

bool service_save(struct service *service, struct error *error)
{
    frontend_drain(&service->frontend);
    consumer_stop_writer(service->consumer);
    return checkpointer_write_now(service->checkpointer) ||
           FAIL(error, ERROR_SYSTEM,
                "stopped without a last checkpoint; the next start reads more of the log");
}

void service_stop(struct service *service)
{
    frontend_close(&service->frontend);
    consumer_stop(service->consumer);
    recall_monitor_close(service->recall_monitor);
    learner_close(service->learner);
    reader_close(service->reader);
    checkpointer_stop(service->checkpointer);
    catalog_destroy(service->catalog);
    data_dir_close(service->data_dir);
}
