#include "cli/commands.h"
#include "cli/service.h"

bool command_check_config(struct settings *settings, struct error *error)
{
    if (!service_check(settings, error))
        return false;
    struct text text = {0};
    settings_write(settings, &text);
    return print_text(&text, error);
}
