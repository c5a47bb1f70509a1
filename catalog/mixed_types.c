#include "catalog/mixed_types.h"

#include "base/bounds.h"
#include "catalog/filter/path.h"

struct watched_field {
    uint64_t hash;
    int64_t numbers, texts;
    char path[104]; /* or as many of its names as fit */
};

static bool is_mixed(const struct watched_field *field)
{
    return field->numbers > 0 && field->texts > 0;
}

static bool is_number(const char *value)
{
    return is_digit(value[*value == '-']);
}

/* "01067" counts, since it is what keeps a column of postcodes text. */
static bool is_text_of_number(const char *value)
{
    if (*value != '"' || !is_number(value + 1))
        return false;
    const char *at = value + 1, *end = value_end(value) - 1;
    while (at[0] == '0' && is_digit(at[1]))
        at++;
    double number;
    return number_scan(at, end, &number) == end;
}

/* NULL if the field is not watched. */
static struct watched_field *watch(struct mixed_types *types, const struct field *field)
{
    size_t place = field->hash % COUNT_OF(types->places);
    for (; types->places[place]; place = (place + 1) % COUNT_OF(types->places))
        if (types->fields.items[types->places[place] - 1].hash == field->hash)
            return &types->fields.items[types->places[place] - 1];

    /* Once the array has failed to grow it takes no more, as if it were full. */
    if (types->fields.count == MAX_WATCHED_FIELDS || !array_reserve(&types->fields, 1))
        return NULL;
    struct watched_field *watched = &types->fields.items[types->fields.count++];
    *watched = (struct watched_field){field->hash};
    path_write(field, watched->path, sizeof watched->path);
    types->places[place] = (uint16_t)types->fields.count;
    return watched;
}

struct type_tally {
    struct mixed_types *types;
    int64_t step; /* 1 or -1 */
};

static void count_field(void *context, const struct field *field)
{
    const struct type_tally *tally = context;
    int64_t numbers = 0, texts = 0;
    const char *element;
    FOR_EACH_ELEMENT(element, field->value)
    {
        numbers += is_number(element);
        texts += is_text_of_number(element);
    }
    struct watched_field *watched = numbers || texts ? watch(tally->types, field) : NULL;
    if (!watched)
        return;
    bool was_mixed = is_mixed(watched);
    watched->numbers += tally->step * numbers;
    watched->texts += tally->step * texts;
    tally->types->has_changed |= is_mixed(watched) != was_mixed;
}

static void review(const struct mixed_types *types, struct warnings *warnings)
{
    for (size_t i = 0; i < types->fields.count; i++) {
        if (is_mixed(&types->fields.items[i])) {
            warnings_raise(warnings, WARNING_MIXED_TYPES,
                           "The field \"%s\" is a number in some items, and a number's text in "
                           "others",
                           types->fields.items[i].path);
            return;
        }
    }
    warnings_clear(warnings, WARNING_MIXED_TYPES);
}

void mixed_types_change(struct mixed_types *types, const struct item *old, const struct item *new,
                        struct warnings *warnings)
{
    struct metadata before = old ? item_metadata(old) : (struct metadata){0};
    struct metadata after = new ? item_metadata(new) : (struct metadata){0};
    struct type_tally gone = {types, -1}, come = {types, 1};
    path_visit_changes(before, after, count_field, &gone, &come);
    if (types->has_changed)
        review(types, warnings);
    types->has_changed = false;
}

void mixed_types_clear(struct mixed_types *types)
{
    array_free(&types->fields);
    memset(types, 0, sizeof *types);
}
