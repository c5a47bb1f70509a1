/* Settings from SHELFLIFE_SECTION_KEY variables. */
#include <ctype.h>
#include <unistd.h>

#include "base/log.h"
#include "base/spelling.h"
#include "config/sources.h"

#define PREFIX "SHELFLIFE_"

/* Other programs use the prefix too: Kubernetes sets SHELFLIFE_PORT for a service of that name. A
 * variable is taken for a setting if it is in a known section, or nearly a known name or key. */
static bool means_a_setting(const char *name)
{
    struct spelling spelling = {.given = name};
    for (const struct setting *setting = settings_table; setting->name; setting++) {
        size_t section = strcspn(setting->name, ".") + 1;
        if (strncmp(name, setting->name, section) == 0 ||
            strcmp(name, setting->name + section) == 0)
            return true;
        spelling_consider(&spelling, setting->name);
    }
    return spelling.distance <= 2 ||
           strncmp(name, PROPERTY_SECTION ".", sizeof PROPERTY_SECTION) == 0;
}

bool settings_read_environment(struct settings *settings, struct error *error)
{
    for (char **variable = environ; *variable; variable++) {
        const char *equals = strchr(*variable, '=');
        if (!equals || strncmp(*variable, PREFIX, strlen(PREFIX)) != 0)
            continue;
        char name[128] = {0};
        const char *letters = *variable + strlen(PREFIX);
        for (size_t i = 0; letters + i < equals && i + 1 < sizeof name; i++)
            name[i] = (char)(letters[i] == '_' ? '.' : tolower((unsigned char)letters[i]));
        int shown = (int)(equals - *variable);
        if (!means_a_setting(name)) {
            log_warn("%.*s is not a setting; ignoring it", shown, *variable);
        } else if (!settings_set(settings, name, equals + 1, error)) {
            error_prefix(error, "%.*s", shown, *variable);
            return false;
        }
    }
    return true;
}
