#include "cli/commands.h"
#include "cli/output.h"
#include "cli/service.h"
#include "cli/wiring.h"

/* Settings with backends and no brokers are only a router's. */
static bool check(const struct settings *settings, struct error *error)
{
    bool routes = settings->backends.count > 0;
    struct frontend frontend = {0};
    bool ok = ((routes && !settings->brokers) || service_check(settings, error)) &&
              frontend_open(&frontend, settings, error) &&
              (!routes || router_check(for_router(settings, frontend.keyring), error));
    frontend_close(&frontend);
    return ok;
}

bool command_check_config(struct settings *settings, struct error *error)
{
    if (!check(settings, error))
        return false;
    struct text text = {0};
    settings_write(settings, &text);
    return print_text(&text, error);
}
