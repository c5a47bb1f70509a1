#include "consumer/schemas.h"

static bool open_file(const char *setting, struct schema_file file, const struct schema **schema,
                      struct error *error)
{
    if (!*file.path || (*schema = schema_from_file(file.path, file.message, error)))
        return true;
    error_prefix(error, "%s", setting);
    return false;
}

bool schemas_open(struct schemas *schemas, struct consumer_settings settings,
                  struct counter *requests, struct error *error)
{
    if (!settings.registry.urls->count)
        return open_file("events.schema_file", settings.value_schema, &schemas->source.value,
                         error) &&
               open_file("events.key_schema_file", settings.key_schema, &schemas->source.key,
                         error);
    if (*settings.value_schema.path || *settings.key_schema.path)
        return FAIL(error, ERROR_USAGE, "give registry.url or schema files, not both");
    if (!requests)
        return registry_check(settings.registry, error);
    schemas->registry = registry_start(settings.registry, requests, error);
    schemas->source = (struct schema_source){registry_find, schemas->registry};
    return schemas->registry != NULL;
}

void schemas_close(struct schemas *schemas)
{
    registry_stop(schemas->registry);
    schema_destroy((struct schema *)schemas->source.value);
    schema_destroy((struct schema *)schemas->source.key);
}
