#include <stdio.h>

#include "base/clock.h"
#include "cli/commands.h"
#include "cli/frontend.h"
#include "cli/wiring.h"

/* For systemd, a router has started once it listens: its backends are other units' concern. */
static void report(struct notifier *notifier, struct router *router)
{
    struct router_health health = router_health(router);
    struct health_report health_report = {.ready = true, .heartbeat = health.polls};
    snprintf(health_report.status, sizeof health_report.status,
             "Routing: %u of %u shards are ready", health.ready_shards, health.shards);
    notifier_report(notifier, &health_report);
}

bool command_route(struct settings *settings, struct error *error)
{
    struct frontend frontend = {0};
    struct server_settings serving = for_server(settings, SERVER_ROUTER);
    frontend_catch_signals();
    struct router *router = frontend_open(&frontend, settings, error)
                                ? router_start(for_router(settings, frontend.keyring), error)
                                : NULL;
    serving.overrides = router ? router_overrides(router) : NULL;
    bool ok = router && frontend_listen(&frontend, serving, "a router", error);
    while (ok && !frontend.stop_asked) {
        if (notifier_is_due(&frontend.notifier))
            report(&frontend.notifier, router);
        frontend_wait(&frontend, 100 * MILLISECOND);
    }
    if (ok)
        frontend_drain(&frontend);
    frontend_stop(&frontend);
    router_stop(router);
    frontend_close(&frontend);
    return ok;
}
