#include <stdio.h>

#include "base/clock.h"
#include "cli/commands.h"
#include "cli/frontend.h"
#include "cli/wiring.h"

/* For systemd, a router has started once it listens: its backends are other units' concern. */
static void report(struct notifier *notifier, struct router *router)
{
    struct router_health health = router_health(router);
    struct vitals vitals = {.ready = true, .pulse = health.polls};
    snprintf(vitals.status, sizeof vitals.status, "Routing: %u of %u shards are ready",
             health.ready_shards, health.shards);
    notifier_report(notifier, &vitals);
}

bool command_route(struct settings *settings, struct error *error)
{
    struct front front = {0};
    struct server_settings serving = for_server(settings);
    front_catch_signals();
    struct router *router = front_open(&front, settings, error)
                                ? router_start(for_router(settings, front.keyring), error)
                                : NULL;
    serving.stand_in = router ? router_stand_in(router) : NULL;
    bool ok = router && front_listen(&front, serving, "a router", error);
    while (ok && !front.stop_asked) {
        if (notifier_is_due(&front.notifier))
            report(&front.notifier, router);
        front_wait(&front, 100 * MILLISECOND);
    }
    if (ok)
        front_drain(&front);
    front_stop(&front);
    router_stop(router);
    front_close(&front);
    return ok;
}
