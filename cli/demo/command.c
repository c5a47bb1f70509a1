#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/memory.h"
#include "cli/commands.h"
#include "cli/demo/narration.h"
#include "cli/service.h"

enum { PARTITIONS = 4 };

static void stock_up(struct products *products, const char *folder)
{
    struct error error;
    if (products_load(products, folder, &error)) {
        printf("The catalog is Zalando's Fashion-MNIST: product photos of 28 x 28 pixels.\n");
    } else {
        printf("Using generated vectors, since Fashion-MNIST is not there (%s).\n"
               "Debian has it as dataset-fashion-mnist.\n",
               error.message);
        products_generate(products);
    }
    fflush(stdout);
}

static bool run_tour(struct service *service, struct feed feed, int64_t duration,
                     struct error *error)
{
    char url[URL_SIZE];
    server_url(service->front.server, url);
    struct tour tour = {.feed = feed,
                        .session = session_open(server_api(service->front.server), error),
                        .url = url};
    int64_t end = duration ? clock_steady() + duration : TIME_NEVER;
    bool ok = tour.session != NULL;
    while (ok && !service->front.stop_asked && clock_steady() < end)
        ok = tour_step(&tour, error) && service_wait(service, 5 * MILLISECOND, error);
    session_close(tour.session);
    feed_release(&tour.feed);
    return ok;
}

/* The demo's products last minutes, so their expiries need not be remembered for a day. */
static bool point_at(struct settings *settings, const struct sandbox *sandbox, struct error *error)
{
    settings->dim = PRODUCT_DIM;
    settings->ordering_window = 30 * SECOND;
    return settings_set(settings, "kafka.brokers", sandbox_brokers(sandbox), error) &&
           settings_set(settings, "kafka.topics", DEMO_TOPIC, error);
}

bool command_demo(struct settings *settings, struct error *error)
{
    front_catch_signals();
    struct products *products = memory_zeroed(sizeof *products, error);
    if (!products)
        return false;
    stock_up(products, settings->demo_dataset);

    char pictures[32]; /* has the console draw each vector as a square grey picture */
    snprintf(pictures, sizeof pictures, "\"picture_side\":%d", PRODUCT_SIDE);
    struct service service = {.front.hangup_stops = true, .extra_status = pictures};
    struct feed feed = {.sandbox = sandbox_start(DEMO_TOPIC, PARTITIONS, error),
                        .products = products,
                        .stock = (uint32_t)settings->demo_items};
    bool ok = feed.sandbox && point_at(settings, feed.sandbox, error) &&
              service_start(&service, settings, error) &&
              run_tour(&service, feed, settings->demo_duration, error);
    service_stop(&service);
    sandbox_stop(feed.sandbox);
    free(products);
    return ok;
}
