#include "catalog/timers.h"

#include "base/clock.h"

struct timer {
    int64_t deadline;
    uint32_t entry;
};

bool timers_init(struct timers *timers, uint32_t max, struct error *error)
{
    return region_reserve(&timers->heap, sizeof(struct timer) * (max + 1), error) &&
           region_reserve(&timers->places, sizeof(uint32_t) * max, error);
}

void timers_release(struct timers *timers)
{
    region_release(&timers->heap);
    region_release(&timers->places);
}

bool timers_grow(struct timers *timers, uint32_t length, struct error *error)
{
    return region_grow(&timers->heap, sizeof(struct timer) * (length + 1), error) &&
           region_grow(&timers->places, sizeof(uint32_t) * length, error);
}

static void put(struct timers *timers, uint32_t place, struct timer timer)
{
    ((struct timer *)timers->heap.base)[place] = timer;
    ((uint32_t *)timers->places.base)[timer.entry] = place;
}

/* Moves the gap at `place` up or down to where the timer belongs, and fills it. */
static void sift(struct timers *timers, uint32_t place, struct timer timer)
{
    const struct timer *heap = timers->heap.base;
    for (; place > 1 && heap[place / 2].deadline > timer.deadline; place /= 2)
        put(timers, place, heap[place / 2]);
    for (uint32_t child; (child = 2 * place) <= timers->count; place = child) {
        child += child < timers->count && heap[child + 1].deadline < heap[child].deadline;
        if (heap[child].deadline >= timer.deadline)
            break;
        put(timers, place, heap[child]);
    }
    put(timers, place, timer);
}

void timers_set(struct timers *timers, uint32_t entry, int64_t deadline)
{
    uint32_t *places = timers->places.base, place = places[entry];
    if (deadline != TIME_NEVER) {
        sift(timers, place ? place : ++timers->count, (struct timer){deadline, entry});
    } else if (place) {
        places[entry] = 0;
        struct timer last = ((const struct timer *)timers->heap.base)[timers->count--];
        if (last.entry != entry)
            sift(timers, place, last);
    }
}

int64_t timers_earliest(const struct timers *timers)
{
    return timers->count ? ((const struct timer *)timers->heap.base)[1].deadline : TIME_NEVER;
}

uint32_t timers_first(const struct timers *timers)
{
    return ((const struct timer *)timers->heap.base)[1].entry;
}
