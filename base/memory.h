/* The process's memory. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

enum { CACHE_LINE = 64 };

#define HUGE_PAGE ((size_t)2 << 20)

/* Zeroed memory on cache lines of its own, to be given to free(). */
void *memory_zeroed(size_t bytes, struct error *error);

/* Zeroed pages that take memory only once they are used, for scratch space that few queries need
 * all of. */
void *memory_untouched(size_t bytes, struct error *error);
void memory_unmap(void *memory, size_t bytes);

/* The bytes that this process occupies; 0 where the system does not tell. */
size_t memory_resident(void);

/* Left alone, malloc() learns from large blocks to keep as much for the next time, and reserves so
 * many arenas that little of a `ulimit -v` is left. */
void memory_keep_little(void);

/* Gives the system whatever whole pages malloc() has free. It can take milliseconds. */
void memory_trim(void);

/* That does not reach the free end of another thread's arena. So set this while freeing what a
 * thread that has ended left there. */
void memory_keep_nothing(bool keeps_nothing);

/* Has the system put a huge page under this address from malloc(), if that stretch of the heap is
 * whole. It takes about a millisecond, and longer if the system must compact its memory first. */
void memory_use_huge_page(const void *address);

/* What malloc() takes for a block of that size. */
static inline size_t memory_block_bytes(size_t size)
{
    return (size + sizeof(size_t) + 15) / 16 * 16;
}

/* Asks the CPU for every cache line of the range. */
static inline void prefetch(const void *start, size_t bytes)
{
    const char *end = (const char *)start + bytes;
    for (const char *line = (const char *)start - (uintptr_t)start % 64; line < end; line += 64)
        __builtin_prefetch(line);
}
