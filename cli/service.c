#include "cli/service.h"

#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "cli/wiring.h"
#include "graph/kernels.h"

static sigset_t awaited_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGUSR1);
    return signals;
}

void service_catch_signals(void)
{
    sigset_t signals = awaited_signals();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a limit on file size is then a failed write, like a full disk */
}

static bool check_together(const struct settings *settings, struct error *error)
{
    if (!settings_require(settings, NULL, error))
        return false;
    for (size_t i = 0; i < settings->expiry_topics.count; i++)
        if (!string_list_has(&settings->topics, settings->expiry_topics.items[i]))
            return FAIL(error, ERROR_USAGE, "kafka.expiry_topics: %s is not among kafka.topics",
                        settings->expiry_topics.items[i]);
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

/* The usual soft limit of 1024 is for programs that use select(). */
static void allow_many_connections(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

static bool open_catalog(struct service *service, const struct settings *settings,
                         struct error *error)
{
    if (!*settings->data_dir) {
        service->catalog = catalog_create(for_catalog(settings), error);
        return service->catalog != NULL;
    }
    service->store = store_open(settings->data_dir, error);
    if (!service->store)
        return false;
    struct load_settings load = {for_catalog(settings), &settings->topics, clock_wall()};
    service->catalog = store_recover(service->store, load, error);
    if (!service->catalog)
        return false;
    struct checkpointer_settings saving = {service->store, &settings->topics,
                                           settings->checkpoint_interval,
                                           .disk_patience = 30 * SECOND};
    service->checkpointer = checkpointer_start(saving, service->catalog, error);
    return service->checkpointer != NULL;
}

/* Each replica has a consumer group of its own, which a restart keeps. */
static void name_group(struct service *service)
{
    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    snprintf(service->group, sizeof service->group, "shelflife-%s-%d", host,
             server_address(service->server)->port);
}

bool service_start(struct service *service, const struct settings *settings, struct error *error)
{
    allow_many_connections();
    if (!check_together(settings, error) || !open_catalog(service, settings, error))
        return false;
    service->auditor = auditor_open(service->catalog, error);
    if (!service->auditor || !auditor_start(service->auditor, error))
        return false;
    service->server = server_start(for_server(settings), service->catalog, error);
    if (!service->server)
        return false;
    char address[ADDRESS_SIZE];
    address_format(server_address(service->server), address);
    log_info("shelflife " SHELFLIFE_VERSION
             " listening on http://%s (%d dimensions, %s, %s kernels)",
             address, (int)settings->dim, settings->metric,
             graph_kernels(catalog_graph(service->catalog)));
    name_group(service);
    service->consumer = consumer_start(for_consumer(settings, service->group), service->catalog,
                                       service->checkpointer, error);
    return service->consumer != NULL;
}

bool service_wait(struct service *service, int64_t duration, struct error *error)
{
    sigset_t signals = awaited_signals();
    struct timespec span = clock_timespec(duration);
    int received = sigtimedwait(&signals, NULL, &span);
    if (received == SIGUSR1) {
        if (!service->checkpointer)
            log_warn("SIGUSR1 asks for a checkpoint, but there is no --data-dir");
        checkpointer_request(service->checkpointer);
    } else if (received > 0) {
        log_info("stopping on %s", received == SIGINT ? "SIGINT" : "SIGTERM");
        service->stop_asked = true;
    }
    return consumer_healthy(service->consumer, error);
}

bool service_save(struct service *service, struct error *error)
{
    server_stop(service->server);
    service->server = NULL;
    consumer_pause(service->consumer);
    return checkpointer_write_now(service->checkpointer) ||
           FAIL(error, ERROR_SYSTEM,
                "stopped without a last checkpoint; the next start reads more of the log");
}

void service_stop(struct service *service)
{
    server_stop(service->server);
    consumer_stop(service->consumer);
    auditor_close(service->auditor);
    checkpointer_stop(service->checkpointer);
    catalog_destroy(service->catalog);
    store_close(service->store);
}
