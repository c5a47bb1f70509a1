/* The process's memory. */
#pragma once

#include <stddef.h>

#include "base/error.h"

enum { CACHE_LINE = 64 };

/* Zeroed memory on cache lines of its own, to be given to free(). */
void *memory_zeroed(size_t bytes, struct error *error);

/* The bytes that this process occupies; 0 where the system does not tell. */
size_t memory_resident(void);
