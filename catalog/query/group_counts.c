#include "catalog/query/group_counts.h"

enum { FIRST_PLACES = 64 };

struct place {
    struct scalar value;
    uint32_t count;      /* 0 for a free place */
    uint32_t last_offer; /* so that a list which repeats a value counts once */
};

static size_t places_in(const struct text *table)
{
    return table->length / sizeof(struct place);
}

/* The value's place, or the free one that it would take. */
static struct place *find(const struct text *table, const struct scalar *value)
{
    struct place *places = (struct place *)table->bytes;
    size_t mask = places_in(table) - 1, at = scalar_hash(value, 0) & mask;
    while (places[at].count && scalar_compare(&places[at].value, value) != 0)
        at = (at + 1) & mask;
    return &places[at];
}

static bool make_room(struct tally *tally, struct error *error)
{
    size_t places = places_in(&tally->table);
    if (2 * (size_t)tally->distinct < places)
        return true;
    struct text larger = {0};
    size_t size = (places ? 2 * places : FIRST_PLACES) * sizeof(struct place);
    if (!text_room(&larger, size))
        return FAIL_MEMORY(error);
    memset(larger.bytes, 0, larger.length = size);
    const struct place *old = (const struct place *)tally->table.bytes;
    for (size_t i = 0; i < places; i++)
        if (old[i].count)
            *find(&larger, &old[i].value) = old[i];
    text_free(&tally->table);
    tally->table = larger;
    return true;
}

void tally_reset(struct tally *tally, uint32_t limit)
{
    text_clear(&tally->table);
    text_clear(&tally->full);
    tally->limit = limit;
    tally->distinct = 0;
}

void tally_release(struct tally *tally)
{
    text_free(&tally->table);
    text_free(&tally->full);
}

static bool add(struct tally *tally, const char *value, uint32_t amount, struct error *error)
{
    struct scalar scalar;
    tally->offers++;
    FOR_EACH_SCALAR (scalar, value) {
        if (!make_room(tally, error))
            return false;
        struct place *place = find(&tally->table, &scalar);
        if (place->count && place->last_offer == tally->offers)
            continue;
        tally->distinct += !place->count;
        *place = (struct place){scalar, place->count + amount, tally->offers};
        if (place->count == tally->limit)
            text_append(&tally->full, &scalar, sizeof scalar);
    }
    return !tally->full.failed || FAIL_MEMORY(error);
}

bool tally_offer(struct tally *tally, const char *value, bool *taken, struct error *error)
{
    struct scalar scalar;
    *taken = true;
    if (!value)
        return true;
    FOR_EACH_SCALAR (scalar, value)
        *taken &= !tally->distinct || find(&tally->table, &scalar)->count < tally->limit;
    return !*taken || add(tally, value, 1, error);
}

bool tally_fill(struct tally *tally, const char *values, struct error *error)
{
    return add(tally, values, tally->limit, error);
}
