/* Counts results by the value of a field, for group_by. An item counts for every element of a list,
 * and one without a value for none. The values are borrowed. */
#pragma once

#include "base/array.h"
#include "base/error.h"
#include "catalog/filter/scalar.h"

typedef ARRAY(struct place) group_table; /* open addressing; its count is a power of two */

/* Starts zeroed. */
struct group_counts {
    uint32_t limit, offers, distinct;
    group_table table;
    ARRAY(struct scalar) full; /* the values that have reached the limit */
};

void group_counts_reset(struct group_counts *group_counts, uint32_t limit);
void group_counts_release(struct group_counts *group_counts);

/* Counts an item, unless one of its values is full. */
bool group_counts_offer(struct group_counts *group_counts, const scalar_list *values, bool *taken,
                        struct error *error);
bool group_counts_has_room(const struct group_counts *group_counts, const scalar_list *values);

/* Makes each of the values full. The counts must just have been reset. */
bool group_counts_fill(struct group_counts *group_counts, const scalar_list *values,
                       struct error *error);
