/* Counts results by the value of a field, for group_by. An item counts for every element of a list,
 * and one without a value for none. The values are borrowed. */
#pragma once

#include "base/array.h"
#include "base/error.h"
#include "catalog/filter/scalar.h"
#include "catalog/query/index_table.h"

/* Starts zeroed. */
struct group_counts {
    uint32_t limit, expected, additions;
    ARRAY(struct group) groups;
    index_table table;         /* of the groups */
    ARRAY(struct scalar) full; /* the values that have reached the limit */
};

/* `expected` is about how many distinct values there will be. */
void group_counts_reset(struct group_counts *group_counts, uint32_t limit, uint32_t expected);
void group_counts_release(struct group_counts *group_counts);

/* Whether none of an item's values is full. */
bool group_counts_has_room(const struct group_counts *group_counts, const scalar_list *values);

/* Counts an item that many times. */
bool group_counts_add(struct group_counts *group_counts, const scalar_list *values, uint32_t times,
                      struct error *error);
