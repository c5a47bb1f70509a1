#include "cli/service.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "cli/wiring.h"
#include "graph/vectors/kernels.h"

static bool consumes(const struct settings *settings, const char *topic)
{
    bool is_of_join = false;
    for (size_t i = 0; i < settings->join_count; i++)
        is_of_join |= strcmp(settings->joins[i].topic, topic) == 0;
    return is_of_join || string_list_has(&settings->topics, topic) ||
           string_list_has(&settings->expiry_topics, topic);
}

static bool check_models(const struct settings *settings, struct error *error)
{
    const char *topic = settings->models_topic;
    if (*topic && (consumes(settings, topic) || strcmp(topic, settings->dead_letter_topic) == 0))
        return FAIL(error, ERROR_USAGE, "kafka.models_topic: %s has another use", topic);
    for (size_t i = 0; !*topic && i < settings->expiry_topics.count; i++)
        if (!string_list_has(&settings->topics, settings->expiry_topics.items[i]))
            return FAIL(error, ERROR_USAGE, "kafka.expiry_topics: %s is not among kafka.topics",
                        settings->expiry_topics.items[i]);
    if (model_check_name(settings->model, strlen(settings->model), error))
        return true;
    error_prefix(error, "index.model");
    return false;
}

static bool check_together(const struct settings *settings, struct error *error)
{
    bool has_configured_model = !*settings->models_topic || settings->topics.count || settings->dim;
    if (!settings_require(settings, has_configured_model ? NULL : "kafka.brokers", error) ||
        !settings_check_joins(settings, error) || !check_models(settings, error))
        return false;
    for (size_t i = 0; i < settings->ignored_warnings.count; i++)
        if (warning_named(settings->ignored_warnings.items[i]) == WARNINGS)
            return FAIL(error, ERROR_USAGE, "warnings.ignore: \"%s\" is not the code of a warning",
                        settings->ignored_warnings.items[i]);
    return !consumes(settings, settings->dead_letter_topic) ||
           FAIL(error, ERROR_USAGE,
                "kafka.dead_letter_topic: %s is consumed, so rejects would go round for ever",
                settings->dead_letter_topic);
}

bool service_check(const struct settings *settings, struct error *error)
{
    return check_together(settings, error) && kernels_choose(settings->kernels, error) &&
           consumer_check(for_consumer(settings, "shelflife"), error);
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
    const struct kernels *kernels = kernels_choose(settings->kernels, error);
    if (!kernels)
        return false;
    char vectors[64] = "its models", subject[128];
    if (!*settings->models_topic)
        snprintf(vectors, sizeof vectors, "%d dimensions, %s", (int)settings->dim,
                 settings->metric);
    snprintf(subject, sizeof subject, "%s, shard %u/%u, %s kernels", vectors, settings->shard.index,
             settings->shard.count, kernels->name);
    struct server_settings serving = for_server(settings, SERVER_DAEMON);
    serving.handle = supervisor_handle(service->supervisor);
    serving.extra_status = service->extra_status;
    serving.kernels = kernels->name;
    serving.shard = settings->shard;
    return frontend_listen(&service->frontend, serving, subject, error);
}

static bool open_supervisor(struct service *service, const struct settings *settings,
                            struct error *error)
{
    if (!settings_describe_mapping(settings, &service->mapping, error))
        return false;
    struct supervisor_settings supervising = for_supervisor(settings);
    supervising.index.catalog.mapping = service->mapping.bytes;
    size_t limit = supervising.index.catalog.memory_limit;
    if (settings->memory_limit == SIZE_AUTO && limit)
        log_info("memory.limit is %zu MiB, by the cgroup's limit", limit >> 20);
    service->supervisor = supervisor_open(supervising, error);
    return service->supervisor != NULL;
}

bool service_start(struct service *service, const struct settings *settings, struct error *error)
{
    if (!check_together(settings, error) || !frontend_open(&service->frontend, settings, error) ||
        !open_supervisor(service, settings, error))
        return false;
    if (service->is_backlog_open)
        catalog_progress(index_catalog(service_index(service)))->is_backlog_open = true;
    if (!start_server(service, settings, error))
        return false;
    name_group(service);
    return supervisor_start(service->supervisor, for_consumer(settings, service->group), error);
}

struct index *service_index(const struct service *service)
{
    struct index_table table;
    handle_take_all(supervisor_handle(service->supervisor), &table);
    index_give_back_all(&table);
    return index_table_default(&table);
}

static void describe_health(struct index *index, const struct observation *seen,
                            struct health_report *report)
{
    const struct consumer_counters *consumer = index_consumer_counters(index);
    report->ready = seen->status.ready;
    report->heartbeat = index_turns(index);
    snprintf(report->status, sizeof report->status,
             "%s: %" PRIu32 " items, %" PRIu64 " records behind%s%s",
             report->ready ? "Serving" : "Catching up", seen->status.counts.ids[ID_ACTIVE],
             seen->backlog.ahead, consumer->connected ? "" : "; waiting for Kafka",
             consumer->memory_full ? "; out of memory" : "");
}

/* A daemon with no default model has no writer that could be stuck. */
static void report_health(struct service *service, const struct index_table *table)
{
    struct health_report report = {.heartbeat = (uint64_t)clock_steady(),
                                   .status = "Waiting for a model that is promoted and built"};
    for (uint32_t place = 0; place < table->set.count; place++) {
        struct index *index = table->indexes[place];
        struct observation seen;
        if (!index)
            continue;
        if (!index_observe(index, &seen, &(struct error){0}))
            return; /* for lack of memory; the next report is soon due */
        report.progress += seen.backlog.passed;
        if (place == table->set.default_place)
            describe_health(index, &seen, &report);
    }
    notifier_report(&service->frontend.notifier, &report);
}

bool service_wait(struct service *service, int64_t duration, struct error *error)
{
    struct frontend *frontend = &service->frontend;
    frontend_wait(frontend, duration);
    struct index_table table;
    handle_take_all(supervisor_handle(service->supervisor), &table);
    for (uint32_t place = 0; frontend->checkpoint_asked && place < table.set.count; place++)
        if (table.indexes[place] && !index_request_checkpoint(table.indexes[place]))
            log_warn("SIGUSR1 asks for a checkpoint, but there is no --data-dir");
    if (!frontend->stop_asked && notifier_is_due(&frontend->notifier))
        report_health(service, &table);
    index_give_back_all(&table);
    return supervisor_healthy(service->supervisor, error);
}

bool service_save(struct service *service, struct error *error)
{
    frontend_drain(&service->frontend);
    if (!supervisor_save(service->supervisor))
        return FAIL(error, ERROR_SYSTEM,
                    "stopped without a last checkpoint; the next start reads more of the log");
    return true;
}

void service_stop(struct service *service)
{
    frontend_close(&service->frontend);
    supervisor_close(service->supervisor);
    text_free(&service->mapping);
}
