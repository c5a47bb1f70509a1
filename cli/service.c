#include "cli/service.h"

#include <signal.h>
#include <sys/resource.h>
#include <time.h>

#include "base/clock.h"
#include "base/log.h"
#include "graph/kernels.h"

static sigset_t stop_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    return signals;
}

void service_catch_signals(void)
{
    sigset_t signals = stop_signals();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    signal(SIGPIPE, SIG_IGN);
}

static struct consumer_settings for_consumer(const struct settings *settings)
{
    return (struct consumer_settings){settings->brokers, &settings->topics,
                                      &settings->property_names, &settings->property_values};
}

static struct catalog_settings for_catalog(const struct settings *settings)
{
    return (struct catalog_settings){
        .graph = {.dim = (size_t)settings->dim,
                  .metric = names_find(metric_names, settings->metric),
                  .kernels = settings->kernels,
                  .strategy = names_find(strategy_names, settings->strategy),
                  .mask_percent = (uint32_t)settings->mask_percent},
        .ordering_window = settings->ordering_window,
        .default_ef = (uint32_t)settings->ef,
    };
}

static struct server_settings for_server(const struct settings *settings)
{
    return (struct server_settings){settings->listen, (unsigned)settings->http_threads,
                                    settings->idle_timeout};
}

bool service_check(const struct settings *settings, struct error *error)
{
    return settings_require_all(settings, error) && kernels_choose(settings->kernels, error) &&
           consumer_check(for_consumer(settings), error);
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

bool service_start(struct service *service, const struct settings *settings, struct error *error)
{
    if (!settings_require_all(settings, error))
        return false;
    allow_many_connections();
    service->catalog = catalog_create(for_catalog(settings), error);
    if (!service->catalog)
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
    service->consumer = consumer_start(for_consumer(settings), service->catalog, error);
    return service->consumer != NULL;
}

bool service_wait(struct service *service, int64_t duration, struct error *error)
{
    sigset_t signals = stop_signals();
    struct timespec span = clock_timespec(duration);
    int received = sigtimedwait(&signals, NULL, &span);
    if (received > 0) {
        log_info("stopping on %s", received == SIGINT ? "SIGINT" : "SIGTERM");
        service->stop_asked = true;
    }
    return consumer_healthy(service->consumer, error);
}

void service_stop(struct service *service)
{
    server_stop(service->server);
    consumer_stop(service->consumer);
    catalog_destroy(service->catalog);
}
