#include "graph/vectors/int8.h"

#include <float.h>
#include <math.h>
#include <string.h>

static const struct steps as_levels = {-TOP_LEVEL, 1};

static struct int8_header *header_of(const struct vector_store *store, uint32_t slot)
{
    return (struct int8_header *)store->vectors.base + slot;
}

static int8_t *spilled_levels(const struct vector_store *store, uint32_t spill)
{
    return (int8_t *)store->spills.base + (spill - 1) * int8_spill_stride(store->dim);
}

/* A free place begins with the number of the next. */
void int8_put_header(struct vector_store *store, uint32_t slot, struct range range, double length)
{
    struct int8_header *header = header_of(store, slot);
    if (header->spill) {
        memcpy(spilled_levels(store, header->spill), &store->free_spill, sizeof store->free_spill);
        store->free_spill = header->spill;
    }
    header->range = range;
    header->length = (float)fmin(length, FLT_MAX);
    header->spill = 0;
}

static void expand(const struct vector_store *store, unsigned set, uint32_t slot,
                   struct steps steps, float out[MAX_DIM])
{
    const struct codes *codes = &store->sets[set];
    const struct int8_header *header = header_of(store, slot);
    const uint8_t *low = plane_run(store, &codes->fine, slot);
    struct regrid regrid = {codes->centre, .gain = 1};
    if (codes->centred) {
        struct scale scale;
        memcpy(&scale, low + store->run_length, sizeof scale);
        float per_step = 2 * TOP_LEVEL / (header->range.high - header->range.low);
        float middle = (scale.mean - scale.step * scale.sum) / sqrtf((float)store->dim);
        regrid.centre_gain = header->length * per_step;
        regrid.gain = scale.step * regrid.centre_gain;
        regrid.offset = middle * regrid.centre_gain - header->range.low * per_step - TOP_LEVEL;
    }
    store->kernels->expand_nibbles(plane_run(store, &codes->coarse, slot), low, store->run_length,
                                   &regrid, steps, out);
}

/* Its values are all the same, as in a free slot, and so its levels are 0. */
static bool is_flat(const struct int8_header *header)
{
    return header->range.low == header->range.high;
}

void int8_keep_levels(struct vector_store *store, unsigned set, uint32_t slot, const int8_t *levels)
{
    if (is_flat(header_of(store, slot)))
        return;
    float recovered[MAX_DIM];
    int differ = 0;
    expand(store, set, slot, as_levels, recovered);
    for (size_t i = 0; i < store->dim; i++)
        differ |= recovered[i] != (float)levels[i];
    if (!differ || header_of(store, slot)->spill)
        return;
    uint32_t spill = store->free_spill ? store->free_spill : ++store->spill_count;
    if (store->free_spill)
        memcpy(&store->free_spill, spilled_levels(store, spill), sizeof store->free_spill);
    memcpy(spilled_levels(store, spill), levels, store->dim);
    header_of(store, slot)->spill = spill;
}

/* The set is read first: by the time that it became current, it had made all of its spills. */
void int8_read_packed(const struct vector_store *store, uint32_t slot, union packed_vector *packed)
{
    const struct int8_header *header = header_of(store, slot);
    unsigned set = store->current;
    uint32_t spill = header->spill;
    packed->int8.low = header->range.low;
    packed->int8.high = header->range.high;
    if (is_flat(header)) {
        memset(packed->int8.levels, 0, store->dim);
        return;
    }
    if (spill) {
        memcpy(packed->int8.levels, spilled_levels(store, spill), store->dim);
        return;
    }
    float levels[MAX_DIM];
    expand(store, set, slot, as_levels, levels);
    for (size_t i = 0; i < store->dim; i++)
        packed->int8.levels[i] = (int8_t)levels[i];
}

void int8_read_values(const struct vector_store *store, uint32_t slot, float values[MAX_DIM])
{
    const struct int8_header *header = header_of(store, slot);
    unsigned set = store->current;
    struct steps steps;
    union packed_vector packed;
    if (!header->spill && steps_of(header->range, &steps)) {
        expand(store, set, slot, steps, values);
    } else {
        int8_read_packed(store, slot, &packed);
        vector_unpack(PRECISION_INT8, store->dim, &packed, values);
    }
}
