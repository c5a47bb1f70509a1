/* An array that grows without moving, so other threads can keep pointers into it.
 *
 * Its whole address range is reserved at the start, which costs no memory. New bytes are zero, and
 * a page takes memory only once it is touched. One thread grows it. */
#pragma once

#include <stddef.h>

#include "base/error.h"

enum { REGION_KEPT = 256 << 10 };

struct region {
    void *base; /* aligned to a huge page */
    size_t reserved, usable;
};

/* How much address space all regions together should reserve: more than the machine's memory, but
 * well within any `ulimit -v`. */
size_t region_budget(void);

bool region_reserve(struct region *region, size_t bytes, struct error *error);

/* Makes at least the first `bytes` usable. */
bool region_grow(struct region *region, size_t bytes, struct error *error);

/* Takes the page faults for those of the bytes that are usable. They must not have been written
 * yet. Another thread may do so, while none uses those bytes and the region is not growing. */
void region_prefault(const struct region *region, size_t start, size_t end);

/* Gives back the memory past the first REGION_KEPT bytes. It stays usable, and reads as zeros. */
void region_trim(struct region *region);

/* For an array of `count` elements, of which those marked as `unused` hold nothing. Gives
 * back the pages of each long run of those. They stay usable, and read as zeros. */
void region_trim_unused(const struct region *region, size_t element_size, const bool *unused,
                        size_t count);

/* Also accepts a zeroed region. */
void region_release(struct region *region);
