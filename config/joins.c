#include "config/joins.h"

#include <ctype.h>
#include <strings.h>

#include "base/spelling.h"
#include "config/value.h"

static const char *key_of(const struct setting *setting)
{
    return strrchr(setting->name, '.') + 1;
}

/* The setting whose key is spelt most like this one. */
static const struct setting *nearest_setting(const char *key)
{
    const struct setting *nearest = join_settings_table;
    struct spelling spelling = {.given = key};
    for (const struct setting *setting = join_settings_table; setting->name; setting++) {
        spelling_consider(&spelling, key_of(setting));
        if (spelling.nearest == key_of(setting))
            nearest = setting;
    }
    return nearest;
}

bool joins_have_key(const char *key)
{
    return strcasecmp(key, key_of(nearest_setting(key))) == 0;
}

static bool check_name(const char *name, size_t length, struct error *error)
{
    bool is_legal = length > 0 && length <= MAX_JOIN_NAME_BYTES;
    for (size_t i = 0; i < length; i++)
        if (!isalnum((unsigned char)name[i]) && name[i] != '_')
            is_legal = false;
    return is_legal ||
           FAIL(error, ERROR_USAGE,
                "\"%.*s\" is not a join's name (up to %d letters, digits and underscores)",
                (int)length, name, MAX_JOIN_NAME_BYTES);
}

/* Case does not count, since a variable's name has none. */
static struct join_settings *find_join(struct settings *settings, const char *name)
{
    for (size_t i = 0; i < settings->join_count; i++)
        if (strcasecmp(settings->joins[i].name, name) == 0)
            return &settings->joins[i];
    return NULL;
}

static struct join_settings *add_join(struct settings *settings, const char *name,
                                      struct error *error)
{
    if (settings->join_count == MAX_JOINS) {
        error_set(error, ERROR_USAGE, "join.%s: there are more than the limit of %d joins", name,
                  MAX_JOINS);
        return NULL;
    }
    size_t place = settings->join_count++;
    for (; place > 0 && strcmp(settings->joins[place - 1].name, name) > 0; place--)
        settings->joins[place] = settings->joins[place - 1];
    struct join_settings *join = &settings->joins[place];
    *join = (struct join_settings){};
    memcpy(join->name, name, strlen(name));
    for (const struct setting *setting = join_settings_table; setting->name; setting++)
        if (!value_parse(setting, join, setting->initial ? setting->initial : "", error))
            return NULL;
    return join;
}

bool joins_set(struct settings *settings, const char *name, const char *value, struct error *error)
{
    const char *dot = strrchr(name, '.');
    if (!dot)
        return FAIL(error, ERROR_USAGE,
                    "unknown setting \"join.%s\"; a join has a name, as in join.NAME.%s", name,
                    key_of(nearest_setting(name)));
    size_t length = (size_t)(dot - name);
    if (!check_name(name, length, error))
        return false;
    char join_name[MAX_JOIN_NAME_BYTES + 1] = {};
    memcpy(join_name, name, length);

    const struct setting *setting = nearest_setting(dot + 1);
    if (!joins_have_key(dot + 1))
        return FAIL(error, ERROR_USAGE, "unknown setting \"join.%s\"; did you mean join.%s.%s?",
                    name, join_name, key_of(setting));

    struct join_settings *join = find_join(settings, join_name);
    if (!join)
        join = add_join(settings, join_name, error);
    if (!join)
        return false;
    if (value_parse(setting, join, value, error))
        return true;
    error_prefix(error, "join.%s.%s", join->name, key_of(setting));
    return false;
}

static bool check_join(const struct settings *settings, const struct join_settings *join,
                       struct error *error)
{
    if (!*join->topic)
        return FAIL(error, ERROR_USAGE, "join.%s.topic is required: the topic with the join's rows",
                    join->name);
    if (!*join->on)
        return FAIL(error, ERROR_USAGE,
                    "join.%s.on is empty; give id, or the metadata field that holds a row's key",
                    join->name);
    if (strcmp(join->name, settings->targeting_field) == 0)
        return FAIL(error, ERROR_USAGE,
                    "join.%s has the name of search.targeting_field; give the join another",
                    join->name);
    bool has_expiries = string_list_has(&settings->expiry_topics, join->topic);
    if (has_expiries || string_list_has(&settings->topics, join->topic))
        return FAIL(error, ERROR_USAGE,
                    "join.%s.topic: %s is also among %s; a topic holds either items or "
                    "rows, so take it out there",
                    join->name, join->topic, has_expiries ? "kafka.expiry_topics" : "kafka.topics");
    if (strcmp(join->topic, settings->dead_letter_topic) == 0)
        return FAIL(error, ERROR_USAGE,
                    "join.%s.topic: %s is kafka.dead_letter_topic, so rejects would go round for "
                    "ever",
                    join->name, join->topic);
    for (const struct join_settings *other = settings->joins; other < join; other++)
        if (strcmp(join->topic, other->topic) == 0)
            return FAIL(error, ERROR_USAGE,
                        "join.%s.topic: %s is also the topic of join.%s; each join needs its own",
                        join->name, join->topic, other->name);
    return true;
}

bool settings_check_joins(const struct settings *settings, struct error *error)
{
    for (size_t i = 0; i < settings->join_count; i++)
        if (!check_join(settings, &settings->joins[i], error))
            return false;
    return true;
}

void joins_write(const struct settings *settings, struct text *out)
{
    for (size_t i = 0; i < settings->join_count; i++) {
        text_printf(out, "\n[" JOIN_PREFIX "%s]\n", settings->joins[i].name);
        for (const struct setting *setting = join_settings_table; setting->name; setting++) {
            text_printf(out, "%s = ", key_of(setting));
            value_write(setting, &settings->joins[i], out);
            text_add(out, "\n");
        }
    }
}

void joins_free(struct settings *settings)
{
    for (size_t i = 0; i < settings->join_count; i++)
        for (const struct setting *setting = join_settings_table; setting->name; setting++)
            value_free(setting, &settings->joins[i]);
}
