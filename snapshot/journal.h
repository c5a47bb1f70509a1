/* The elements of an array that were edited for one snapshot, kept apart from the array.
 *
 * The writer fills it while no reader looks, and readers look only once it is full. So it needs no
 * atomics, and can be rehashed in place. Address space is reserved for every element being edited,
 * so adding cannot fail. */
#pragma once

#include <stdint.h>

#include "base/region.h"

/* An index, and the most places that one element needs. */
enum { JOURNAL_OVERHEAD = 9 * sizeof(uint32_t) };

struct journal {
    alignas(64) uint32_t count;
    unsigned bits; /* of a place */
    size_t element_size;
    struct region elements, indexes; /* in the order of their first edits */
    struct region places;            /* open addressing; one more than a position in those, or 0 */
};

bool journal_init(struct journal *journal, size_t element_size, uint32_t max_length,
                  struct error *error);
bool journal_grow(struct journal *journal, uint32_t length, struct error *error);
void journal_release(struct journal *journal);

/* The journal does not have the index yet. Returns its copy of the element. */
void *journal_add(struct journal *journal, uint32_t index, const void *element);

/* Copies the elements to their places in the array. */
void journal_apply(const struct journal *journal, char *array);
void journal_clear(struct journal *journal);

/* The place that has the index, or the empty one that would. */
static inline uint32_t *journal_place(const struct journal *journal, uint32_t index)
{
    uint32_t *places = journal->places.base, *indexes = journal->indexes.base;
    uint64_t at = index * UINT64_C(0x9e3779b97f4a7c15) >> (64 - journal->bits);
    while (places[at] && indexes[places[at] - 1] != index)
        at = (at + 1) & ((UINT64_C(1) << journal->bits) - 1);
    return places + at;
}

/* NULL if it does not have the index. */
static inline void *journal_find(const struct journal *journal, uint32_t index)
{
    uint32_t position = journal->count ? *journal_place(journal, index) : 0;
    return position ? (char *)journal->elements.base + (position - 1) * journal->element_size
                    : NULL;
}
