#include "catalog/query/group_counts.h"

enum { FIRST_PLACES = 64 };

struct place {
    struct scalar value;
    uint32_t count;      /* 0 for a free place */
    uint32_t last_offer; /* so that a list which repeats a value counts once */
};

/* The value's place, or the free one that it would take. */
static struct place *find(const group_table *table, const struct scalar *value)
{
    struct place *places = table->items;
    size_t mask = table->count - 1, at = scalar_hash(value, 0) & mask;
    while (places[at].count && scalar_compare(&places[at].value, value) != 0)
        at = (at + 1) & mask;
    return &places[at];
}

static bool make_room(struct tally *tally, struct error *error)
{
    size_t places = tally->table.count;
    if (2 * (size_t)tally->distinct < places)
        return true;
    group_table larger = {0};
    size_t count = places ? 2 * places : FIRST_PLACES;
    if (!array_reserve(&larger, count))
        return FAIL_MEMORY(error);
    memset(larger.items, 0, (larger.count = count) * sizeof *larger.items);
    const struct place *old = tally->table.items;
    for (size_t i = 0; i < places; i++)
        if (old[i].count)
            *find(&larger, &old[i].value) = old[i];
    array_free(&tally->table);
    tally->table = larger;
    return true;
}

void tally_reset(struct tally *tally, uint32_t limit)
{
    array_clear(&tally->table);
    array_clear(&tally->full);
    tally->limit = limit;
    tally->distinct = 0;
}

void tally_release(struct tally *tally)
{
    array_free(&tally->table);
    array_free(&tally->full);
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
            array_push(&tally->full, scalar);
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
