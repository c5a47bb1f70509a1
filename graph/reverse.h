/* The reverse graph: for each vertex, those that point at it one way (see edges.h).
 * The writer's alone.
 *
 * The lists are chains of small blocks from one pool. The pool is grown for the worst case along
 * with the slots, so adding an edge cannot fail; blocks never used take no memory. Private to
 * graph/. */
#pragma once

#include <stdint.h>

#include "base/region.h"

enum { BLOCK_SOURCES = 7 };

struct reverse_block {
    uint32_t next;
    uint32_t sources[BLOCK_SOURCES];
};

/* Only the first block of a chain can be partly full. */
struct reverse_list {
    uint32_t first, count;
    uint32_t all; /* edges into the vertex, listed or not; edges.c keeps it */
};

struct reverse {
    struct region lists, blocks;
    uint32_t blocks_used, free_block;
};

struct reverse_cursor {
    const struct reverse_block *pool, *block;
    uint32_t left;
};

size_t reverse_slot_bytes(void);
bool reverse_init(struct reverse *reverse, uint32_t max_slots, struct error *error);
bool reverse_grow(struct reverse *reverse, uint32_t slots, struct error *error);
void reverse_release(struct reverse *reverse);

void reverse_clear(struct reverse *reverse, uint32_t slots);

void reverse_add(struct reverse *reverse, uint32_t target, uint32_t source);
void reverse_remove(struct reverse *reverse, uint32_t target, uint32_t source);

static inline struct reverse_list *reverse_list_of(const struct reverse *reverse, uint32_t target)
{
    return (struct reverse_list *)reverse->lists.base + target;
}

/* Goes through the sources, cheapest to remove first. Any change to the list ends the cursor. */
struct reverse_cursor reverse_sources(const struct reverse *reverse, uint32_t target);

/* Returns NONE at the end. */
uint32_t reverse_next(struct reverse_cursor *cursor);
