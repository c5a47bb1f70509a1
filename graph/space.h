/* The vectors by slot, their 8-bit codes, and the distances between them.
 *
 * A distance is lower for better: squared Euclidean under l2, the same between unit vectors under
 * cosine, and the negated inner product under ip.
 *
 * Each code is scaled to its own vector's range, so nothing is trained and drift cannot hurt. The
 * price is noise of about one step in each dimension. Where two vectors lie so close that the noise
 * would decide (near copies, a large common offset, one dimension that dwarfs the rest), the
 * estimate is replaced by the float32 distance.
 *
 * The writer fills a slot before any snapshot mentions it; after that, any thread may read it. */
#pragma once

#include "base/region.h"
#include "graph/kernels.h"
#include "graph/metric.h"

/* A vector is, near enough, mean / sqrt(dim) + step * (code - sum / sqrt(dim)). Keeping the mean
 * apart stops a common offset from eating the precision of the rest. */
struct scale {
    float step, mean, sum;
    float spread; /* the squared length, less the mean */
};

struct space {
    enum metric metric;
    const struct kernels *kernels;
    size_t dim;
    size_t code_length, code_stride; /* a slot's code is followed by its struct scale */
    struct region vectors, codes;
};

/* A vector made ready to be compared with many others. */
struct probe {
    const float *vector;
    const int8_t *code;
    struct scale scale;
    float too_close; /* under this squared distance an estimate is not trusted */
};

size_t space_slot_bytes(size_t dim);
bool space_init(struct space *space, enum metric metric, size_t dim, const struct kernels *kernels,
                uint32_t most, struct error *error);
bool space_grow(struct space *space, uint32_t slots, struct error *error);
void space_release(struct space *space);

void space_store(struct space *space, uint32_t slot, const float *vector);

static inline const float *space_vector(const struct space *space, uint32_t slot)
{
    return (const float *)space->vectors.base + slot * space->dim;
}

static inline const int8_t *space_code(const struct space *space, uint32_t slot)
{
    return (const int8_t *)space->codes.base + slot * space->code_stride;
}

static inline void prefetch(const void *start, size_t bytes)
{
    const char *end = (const char *)start + bytes;
    for (const char *line = (const char *)start - (uintptr_t)start % 64; line < end; line += 64)
        __builtin_prefetch(line);
}

static inline void space_prefetch(const struct space *space, uint32_t slot)
{
    prefetch(space_code(space, slot), space->code_stride);
}

/* `code` has room for code_stride bytes. It and `vector` must outlive the probe. */
struct probe space_probe(const struct space *space, const float *vector, int8_t *code);
struct probe space_probe_slot(const struct space *space, uint32_t slot);

void space_estimate(const struct space *space, const struct probe *probe, const uint32_t *slots,
                    size_t count, float *distances);

/* How far the estimate for this slot may plausibly lie above the true distance. */
float space_margin(const struct space *space, const struct probe *probe, uint32_t slot,
                   float estimate);

/* From the float32 values; finite for all finite vectors. */
double space_distance(const struct space *space, const float *query, uint32_t slot);

/* What users see: higher for better. */
double space_score(const struct space *space, double distance);
