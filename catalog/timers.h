/* At most one deadline for each entry, earliest first: a heap that knows where each entry is.
 * Private to catalog/. */
#pragma once

#include <stdint.h>

#include "base/region.h"

struct timers {
    struct region heap;
    struct region places; /* by entry: its place in the heap, which counts from 1; or 0 */
    uint32_t count;
};

bool timers_init(struct timers *timers, uint32_t max, struct error *error);
void timers_release(struct timers *timers);

/* Makes room for the entries below `length`, so that setting their deadlines cannot fail. */
bool timers_grow(struct timers *timers, uint32_t length, struct error *error);

/* TIME_NEVER takes the entry's deadline away. */
void timers_set(struct timers *timers, uint32_t entry, int64_t deadline);

/* TIME_NEVER if there is none. */
int64_t timers_earliest(const struct timers *timers);

/* The entry with the earliest deadline; there must be one. */
uint32_t timers_first(const struct timers *timers);
