#include "catalog/query/group_counts.h"

#include <sys/param.h>

struct group {
    struct scalar value;
    uint32_t hash, count;
    uint32_t last_addition; /* so that a list which repeats a value counts once */
};

/* The value's place in the table, or the free one that it would take. */
static uint32_t *find(const struct group_counts *group_counts, const struct scalar *value,
                      uint32_t hash)
{
    for (size_t at = hash;; at++) {
        uint32_t *place = index_table_place(&group_counts->table, at);
        if (!*place)
            return place;
        const struct group *group = &group_counts->groups.items[*place - 1];
        if (group->hash == hash && scalar_compare(&group->value, value) == 0)
            return place;
    }
}

/* For one more group. The table is kept at most half full. */
static bool make_room(struct group_counts *group_counts, struct error *error)
{
    size_t count = group_counts->groups.count;
    if (!array_reserve(&group_counts->groups, 1))
        return FAIL_MEMORY(error);
    if (2 * count < group_counts->table.count)
        return true;
    if (!index_table_clear(&group_counts->table, MAX(count, group_counts->expected), error))
        return false;
    for (uint32_t i = 0; i < count; i++) {
        const struct group *group = &group_counts->groups.items[i];
        *find(group_counts, &group->value, group->hash) = i + 1;
    }
    return true;
}

void group_counts_reset(struct group_counts *group_counts, uint32_t limit, uint32_t expected)
{
    array_clear(&group_counts->groups);
    array_clear(&group_counts->table);
    array_clear(&group_counts->full);
    group_counts->limit = limit;
    group_counts->expected = expected;
}

void group_counts_release(struct group_counts *group_counts)
{
    array_free(&group_counts->groups);
    array_free(&group_counts->table);
    array_free(&group_counts->full);
}

bool group_counts_has_room(const struct group_counts *group_counts, const scalar_list *values)
{
    for (size_t i = 0; group_counts->full.count && i < values->count; i++) {
        const struct scalar *value = &values->items[i];
        uint32_t place = *find(group_counts, value, (uint32_t)scalar_hash(value, 0));
        if (place && group_counts->groups.items[place - 1].count >= group_counts->limit)
            return false;
    }
    return true;
}

bool group_counts_add(struct group_counts *group_counts, const scalar_list *values, uint32_t times,
                      struct error *error)
{
    group_counts->additions++;
    for (size_t i = 0; i < values->count; i++) {
        struct scalar value = values->items[i];
        if (!make_room(group_counts, error))
            return false;
        uint32_t hash = (uint32_t)scalar_hash(&value, 0), *place = find(group_counts, &value, hash);
        if (!*place) {
            array_push(&group_counts->groups, (struct group){value, hash});
            *place = (uint32_t)group_counts->groups.count;
        }
        struct group *group = &group_counts->groups.items[*place - 1];
        bool is_repeat = group->count && group->last_addition == group_counts->additions;
        if (is_repeat || group->count >= group_counts->limit)
            continue;
        group->count += times;
        group->last_addition = group_counts->additions;
        if (group->count >= group_counts->limit)
            array_push(&group_counts->full, value);
    }
    return !group_counts->full.failed || FAIL_MEMORY(error);
}
