/* The vectors by slot, their 8-bit codes, and the distances between them.
 *
 * A distance is lower for better: squared Euclidean under l2, the same between unit vectors under
 * cosine, and the negated inner product under ip.
 *
 * An inner product is no distance to build a graph by: a few long vectors win every comparison, and
 * the rest are left with no way in. So under ip, only queries go by the inner product, and vertices
 * by a relative distance, |x - y|^2 / (|x| |y|)^1.5, which leans towards long vectors. With a power
 * of 2 that is the Moebius transformation (Zhou et al., NeurIPS 2019), under which the longest
 * vectors are nearer than any neighbour with a cosine below 0.5. Text embeddings have few better
 * neighbours, and their graph falls apart. With 1.5 that cosine is 0.12.
 *
 * Each code is scaled to its own vector's range, so nothing is trained but a centre. Its
 * high and low nibbles are stored apart, because a search's time goes into fetching memory, and the
 * high nibbles alone are nearly always enough to steer by.
 *
 * The price of a code is noise of about one step in each dimension. Where two vectors lie so close
 * that the noise would decide (near copies, a large common offset, one dimension that dwarfs the
 * rest), an estimate moves up to all eight bits, and then to the stored vector.
 *
 * At int8, the code is the stored vector, as int8.h explains.
 *
 * The writer fills a slot before any snapshot mentions it; after that, any thread may read it.
 * Private to graph/. */
#pragma once

#include <stdatomic.h>

#include "base/bounds.h"
#include "base/memory.h"
#include "base/region.h"
#include "graph/vectors/kernels.h"
#include "graph/vectors/metric.h"
#include "graph/vectors/precision.h"
#include "graph/vectors/quantise.h"
#include "graph/vectors/rotation.h"

/* About as many cache lines as can come from memory in the time that one takes. */
enum { LINES_AHEAD = 48 };

enum resolution { RESOLUTION_COARSE, RESOLUTION_FINE, RESOLUTION_EXACT };

/* The codes of all slots, with one centre and perhaps the rotation (see graph/recoding.h). For each
 * slot, each plane has a run of nibbles followed by a struct scale. */
struct codes {
    struct region coarse, fine; /* the high nibbles and the low */
    bool centred, rotated;
    float centre[MAX_DIM]; /* zeros, if they are not centred */
};

struct vector_store {
    enum metric metric;
    enum precision precision;
    const struct kernels *kernels;
    size_t dim;
    size_t run_length, stride;
    uint32_t ahead;        /* see struct comparison */
    struct region vectors; /* packed; at int8, their headers */
    size_t vector_stride;
    struct region spills; /* see int8.h */
    uint32_t spill_count, free_spill;
    struct codes sets[2]; /* only one takes memory, except during a recoding */
    struct rotation rotation;
    atomic_uint current; /* a search goes by its snapshot's */
};

/* A vector made ready to be compared with many others. */
struct encoded_query {
    alignas(64) int8_t levels[MAX_DIM];
    struct comparison with; /* the coarse plane */
    const struct codes *codes;
    const float *vector;      /* NULL for a stored one */
    uint32_t slot;            /* of that */
    double squares;           /* of a query under cosine; otherwise 0 */
    enum resolution coarsest; /* of any estimate that a search holds */
    bool reads_both_planes;   /* from the start, for each further estimate */
};

/* The memory that a slot takes, and the address space. */
size_t store_slot_bytes(size_t dim, enum precision precision);
size_t store_slot_address_bytes(size_t dim, enum precision precision);

/* What it takes beyond that. */
size_t store_spilled_bytes(const struct vector_store *store);

/* Zero the store, and set its first four fields. */
bool store_init(struct vector_store *store, uint32_t max_slots, struct error *error);
bool store_grow(struct vector_store *store, uint32_t slots, struct error *error);
void store_release(struct vector_store *store);

/* As region_prefault(), for some slots that have never been used. */
void store_prefault(const struct vector_store *store, uint32_t first, uint32_t count);

/* As region_trim_unused(), for the first `count` slots. */
void store_trim(struct vector_store *store, const bool *unused, uint32_t count);

/* Copies the vector, and gives it a code in the current set. */
void store_put(struct vector_store *store, uint32_t slot, const union packed_vector *packed);

/* The two halves of that. At int8, the first gives it a code too. Otherwise, several threads may
 * call the second, for different slots. */
void store_put_vector(struct vector_store *store, uint32_t slot, const union packed_vector *packed);
void store_put_code(struct vector_store *store, unsigned set, uint32_t slot);

/* The vector as it is quantised, apart from any centre and rotation: under cosine, of unit length.
 */
void store_normalise(const struct vector_store *store, const float *vector, float *out);

/* Of `factor` times the vector. Returns how many times too short `out` is. */
double store_centre_and_rotate(const struct vector_store *store, const float *vector, double factor,
                               const float *centre, bool rotated, float *out);

/* Each of these returns either its room or a pointer into the store. */
const float *store_vector(const struct vector_store *store, uint32_t slot, float room[MAX_DIM]);
const void *store_packed(const struct vector_store *store, uint32_t slot,
                         union packed_vector *room);

/* The memory that store_distance() reads for a slot, and a prefetch of all or the start of it. */
size_t store_vector_bytes(const struct vector_store *store);
void store_prefetch_vector(const struct vector_store *store, uint32_t slot, bool whole);

static inline const uint8_t *plane_run(const struct vector_store *store, const struct region *plane,
                                       uint32_t slot)
{
    return (const uint8_t *)plane->base + slot * store->stride;
}

static inline void encoded_prefetch_fine(const struct encoded_query *encoded, uint32_t slot)
{
    prefetch((const uint8_t *)encoded->codes->fine.base + slot * encoded->with.stride,
             encoded->with.length + sizeof(struct scale));
}

static inline void encoded_prefetch(const struct encoded_query *encoded, uint32_t slot)
{
    prefetch(encoded->with.codes + slot * encoded->with.stride,
             encoded->with.length + sizeof(struct scale));
    if (encoded->reads_both_planes)
        encoded_prefetch_fine(encoded, slot);
}

/* What store_margin() reads. */
static inline void encoded_prefetch_margin(const struct encoded_query *encoded, uint32_t slot)
{
    __builtin_prefetch((const uint8_t *)encoded->codes->coarse.base + slot * encoded->with.stride +
                       encoded->with.length);
}

/* Before each pass over the codes. */
static inline void encoded_rewind(struct encoded_query *encoded)
{
    encoded->reads_both_planes = encoded->coarsest != RESOLUTION_COARSE;
}

/* These two are for the writer. store_encode_slot() reads both planes. */
static inline void store_prefetch(const struct vector_store *store, uint32_t slot)
{
    prefetch(plane_run(store, &store->sets[store->current].coarse, slot),
             store->run_length + sizeof(struct scale));
}

static inline void store_prefetch_fine(const struct vector_store *store, uint32_t slot)
{
    prefetch(plane_run(store, &store->sets[store->current].fine, slot),
             store->run_length + sizeof(struct scale));
}

/* The vector must outlive its encoded form. */
void store_encode_query(const struct vector_store *store, unsigned set, const float *vector,
                        struct encoded_query *encoded);
void store_encode_stored(const struct vector_store *store, unsigned set, uint32_t slot,
                         struct encoded_query *encoded);

static inline void store_encode_slot(const struct vector_store *store, uint32_t slot,
                                     struct encoded_query *encoded)
{
    store_encode_stored(store, store->current, slot, encoded);
}

/* Under ip, makes an encoded slot go by the inner product, as a query does. */
static inline void encoded_use_inner_product(struct encoded_query *encoded)
{
    encoded->with.form = FORM_PRODUCT;
}

/* At the query's coarsest resolution, or finer where that is needed. The distances are finite, and
 * need room for a multiple of four. The list goes on to `known` slots: the caller prefetches the
 * first `encoded->with.ahead`, and this keeps as far ahead. Returns for how many the high nibbles
 * were read and did not suffice. */
uint32_t store_estimate(const struct vector_store *store, const struct encoded_query *encoded,
                        const uint32_t *slots, uint32_t count, uint32_t known, float *distances);

/* Roughly. */
float store_squared_length(const struct vector_store *store, uint32_t slot);

/* How far an estimate for this slot may plausibly lie above the true distance. */
float store_margin(const struct vector_store *store, const struct encoded_query *encoded,
                   uint32_t slot, float estimate);

/* From the stored vector; finite for all finite vectors. Prefetches the vector of `next`. */
double store_distance(const struct vector_store *store, const struct encoded_query *encoded,
                      uint32_t slot, uint32_t next);

/* Whether the two differ by no more than embedding the same input twice could make them. */
bool store_are_near_copies(const struct vector_store *store, uint32_t a, uint32_t b);

/* How far below the slot's true distance that of a near copy of it can lie. */
double store_near_copy_margin(const struct vector_store *store, const struct encoded_query *encoded,
                              uint32_t slot, double distance);

/* What users see: higher for better. */
double store_score(const struct vector_store *store, double distance);
