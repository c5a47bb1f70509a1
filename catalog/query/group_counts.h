/* Counts results by the value of a field, for group_by. An item counts for every element of a list,
 * and one without a value for none. The values must outlast the tally's use. */
#pragma once

#include "base/array.h"
#include "base/error.h"
#include "catalog/filter/scalar.h"

typedef ARRAY(struct place) group_table; /* open addressing; its count is a power of two */

/* Starts zeroed. */
struct tally {
    uint32_t limit, offers, distinct;
    group_table table;
    ARRAY(struct scalar) full; /* the values that have reached the limit */
};

void tally_reset(struct tally *tally, uint32_t limit);
void tally_release(struct tally *tally);

/* Counts an item, unless one of its values is full. `value` is compact JSON, or NULL. */
bool tally_offer(struct tally *tally, const char *value, bool *taken, struct error *error);

/* Makes each of the values full, in a tally that has just been reset. */
bool tally_fill(struct tally *tally, const char *values, struct error *error);
