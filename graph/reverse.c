#include "graph/reverse.h"

#include <assert.h>

#include "graph/layout.h"

/* Enough for full rows, and a partly full block in every list. */
#define BLOCK_BYTES_PER_SLOT \
    (((DEGREE + BLOCK_SOURCES - 1) / BLOCK_SOURCES + 1) * sizeof(struct reverse_block))

size_t reverse_slot_bytes(void)
{
    return sizeof(struct reverse_list) + BLOCK_BYTES_PER_SLOT;
}

bool reverse_init(struct reverse *reverse, uint32_t max_slots, struct error *error)
{
    reverse->free_block = NONE;
    return region_reserve(&reverse->lists, sizeof(struct reverse_list) * max_slots, error) &&
           region_reserve(&reverse->blocks, BLOCK_BYTES_PER_SLOT * max_slots, error);
}

bool reverse_grow(struct reverse *reverse, uint32_t slots, struct error *error)
{
    return region_grow(&reverse->lists, sizeof(struct reverse_list) * slots, error) &&
           region_grow(&reverse->blocks, BLOCK_BYTES_PER_SLOT * slots, error);
}

void reverse_release(struct reverse *reverse)
{
    region_release(&reverse->lists);
    region_release(&reverse->blocks);
}

void reverse_clear(struct reverse *reverse, uint32_t slots)
{
    memset(reverse->lists.base, 0, slots * sizeof(struct reverse_list));
    reverse->blocks_used = 0;
    reverse->free_block = NONE;
}

void reverse_add(struct reverse *reverse, uint32_t target, uint32_t source)
{
    struct reverse_block *pool = reverse->blocks.base;
    struct reverse_list *list = reverse_list_of(reverse, target);
    if (list->count % BLOCK_SOURCES == 0) {
        uint32_t block = reverse->free_block;
        if (block == NONE)
            block = reverse->blocks_used++;
        else
            reverse->free_block = pool[block].next;
        pool[block].next = list->first;
        list->first = block;
    }
    pool[list->first].sources[list->count++ % BLOCK_SOURCES] = source;
}

static const uint32_t *advance(struct reverse_cursor *cursor)
{
    uint32_t place = --cursor->left % BLOCK_SOURCES;
    const uint32_t *source = &cursor->block->sources[place];
    if (place == 0)
        cursor->block = cursor->pool + cursor->block->next;
    return source;
}

void reverse_remove(struct reverse *reverse, uint32_t target, uint32_t source)
{
    struct reverse_cursor cursor = reverse_sources(reverse, target);
    const uint32_t *newest = advance(&cursor), *found = newest;
    while (*found != source) {
        assert(cursor.left > 0);
        found = advance(&cursor);
    }
    *(uint32_t *)found = *newest;

    struct reverse_block *pool = reverse->blocks.base;
    struct reverse_list *list = reverse_list_of(reverse, target);
    if (--list->count % BLOCK_SOURCES == 0) {
        uint32_t emptied = list->first;
        list->first = pool[emptied].next;
        pool[emptied].next = reverse->free_block;
        reverse->free_block = emptied;
    }
}

struct reverse_cursor reverse_sources(const struct reverse *reverse, uint32_t target)
{
    const struct reverse_block *pool = reverse->blocks.base;
    const struct reverse_list *list = reverse_list_of(reverse, target);
    return (struct reverse_cursor){pool, pool + list->first, list->count};
}

uint32_t reverse_next(struct reverse_cursor *cursor)
{
    return cursor->left ? *advance(cursor) : NONE;
}
