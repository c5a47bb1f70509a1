/* At int8, a vector's code is the only copy of its levels. Private to graph/vectors/.
 *
 * A code that is not centred is those levels. A centred one has other levels, but smaller steps. So
 * adding the centre back gives each value to within half of its own step, and rounding then gives
 * the very level that was stored. The few vectors that centring does not shrink are checked for,
 * and have their levels kept apart. So the stored vector never depends on the centre. */
#pragma once

#include "graph/vectors/store.h"

struct int8_header {
    struct range range;
    float length;           /* under cosine; otherwise 1 */
    _Atomic uint32_t spill; /* one more than its place among the levels kept apart, or 0 */
};

static inline size_t int8_spill_stride(size_t dim)
{
    return (dim + 3) / 4 * 4;
}

/* For a slot that no reader can reach. int8_keep_levels() must follow its code. */
void int8_put_header(struct vector_store *store, uint32_t slot, struct range range, double length);

/* Keeps the levels apart, unless the slot's code in that set gives them back. */
void int8_keep_levels(struct vector_store *store, unsigned set, uint32_t slot,
                      const int8_t *levels);

void int8_read_packed(const struct vector_store *store, uint32_t slot, union packed_vector *packed);
void int8_read_values(const struct vector_store *store, uint32_t slot, float values[MAX_DIM]);
