#include "snapshot/buffers.h"

#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "base/memory.h"

/* Snapshot number n is in the copies of side n & 1. */
struct buffers {
    _Atomic uint64_t front;
    _Atomic(struct view *) views; /* only ever grows; closed views are reused */
    struct mirror *mirrors[MAX_MIRRORS];
    unsigned mirror_count;
    uint64_t grace_start;
    struct view back, latest, pinned;
};

struct buffers *buffers_create(struct error *error)
{
    struct buffers *buffers = memory_zeroed(sizeof *buffers, error);
    if (!buffers)
        return NULL;
    buffers->front = buffers->latest.side = 1;
    buffers->pinned.buffers = buffers;
    buffers->pinned.taken = true;
    buffers->views = &buffers->pinned; /* it stays the last */
    return buffers;
}

void buffers_destroy(struct buffers *buffers)
{
    if (!buffers)
        return;
    for (struct view *view = buffers->views, *next; view != &buffers->pinned; view = next) {
        next = view->next;
        free(view);
    }
    free(buffers);
}

static size_t bit_bytes(uint32_t bits)
{
    return (size_t)bits / 8 + 1;
}

/* A reader goes through the list only in view_yield(), while the writer waits for it. */
static bool enlist(struct mirror *mirror, struct buffers *buffers, struct error *error)
{
    if (buffers->mirror_count == MAX_MIRRORS)
        return FAIL(error, ERROR_SYSTEM, "there may be only %d mirrors", MAX_MIRRORS);
    mirror->number = buffers->mirror_count++;
    buffers->mirrors[mirror->number] = mirror;
    return true;
}

bool mirror_init(struct mirror *mirror, struct buffers *buffers, size_t element_size,
                 uint32_t max_length, struct error *error)
{
    *mirror = (struct mirror){.element_size = element_size, .doubled = buffers != NULL};
    if (!region_reserve(&mirror->copies[0], element_size * max_length, error))
        return false;
    mirror->back = mirror->copies[0].base;
    if (!buffers) {
        mirror->copies[1].base = mirror->back;
        return true;
    }
    if (!region_reserve(&mirror->copies[1], element_size * max_length, error))
        return false;
    mirror->back = mirror->copies[buffers->back.side].base;
    return region_reserve(&mirror->edits, sizeof(uint32_t) * max_length, error) &&
           region_reserve(&mirror->edited, bit_bytes(max_length), error) &&
           enlist(mirror, buffers, error);
}

bool mirror_init_journaled(struct mirror *mirror, struct buffers *buffers, size_t element_size,
                           uint32_t max_length, struct error *error)
{
    if (!mirror_init(mirror, NULL, element_size, max_length, error))
        return false;
    mirror->journaled = true;
    mirror->back_journal = &mirror->journals[0];
    return enlist(mirror, buffers, error) &&
           journal_init(&mirror->journals[0], element_size, max_length, error) &&
           journal_init(&mirror->journals[1], element_size, max_length, error);
}

bool mirror_init_once(struct mirror *mirror, struct buffers *buffers, size_t element_size,
                      uint32_t max_length, struct error *error)
{
    if (mirror->back || mirror_init(mirror, buffers, element_size, max_length, error))
        return true;
    mirror_release(mirror);
    mirror->back = NULL;
    return false;
}

bool mirror_grow(struct mirror *mirror, uint32_t length, struct error *error)
{
    if (length <= mirror->length)
        return true;
    if (!region_grow(&mirror->copies[0], mirror->element_size * length, error))
        return false;
    if (mirror->doubled &&
        !(region_grow(&mirror->copies[1], mirror->element_size * length, error) &&
          region_grow(&mirror->edits, sizeof(uint32_t) * length, error) &&
          region_grow(&mirror->edited, bit_bytes(length), error)))
        return false;
    if (mirror->journaled && !(journal_grow(&mirror->journals[0], length, error) &&
                               journal_grow(&mirror->journals[1], length, error)))
        return false;
    mirror->length = length;
    return true;
}

void mirror_release(struct mirror *mirror)
{
    region_release(&mirror->copies[0]);
    journal_release(&mirror->journals[0]);
    journal_release(&mirror->journals[1]);
    if (mirror->doubled) {
        region_release(&mirror->copies[1]);
        region_release(&mirror->edits);
        region_release(&mirror->edited);
    }
}

void *mirror_edit(struct mirror *mirror, uint32_t index)
{
    if (mirror->journaled) {
        void *copy = journal_find(mirror->back_journal, index);
        return copy ? copy
                    : journal_add(mirror->back_journal, index,
                                  mirror->back + index * mirror->element_size);
    }
    uint8_t *edited = mirror->edited.base, bit = (uint8_t)(1U << index % 8);
    if (mirror->doubled && !(edited[index / 8] & bit)) {
        edited[index / 8] |= bit;
        ((uint32_t *)mirror->edits.base)[mirror->edit_count++] = index;
    }
    return mirror->back + index * mirror->element_size;
}

void *mirror_edit_unused(struct mirror *mirror, uint32_t index)
{
    return mirror->journaled ? mirror->back + index * mirror->element_size
                             : mirror_edit(mirror, index);
}

static uint32_t count_edits(const struct mirror *mirror)
{
    return mirror->journaled ? mirror->back_journal->count : mirror->edit_count;
}

struct view *buffers_back(struct buffers *buffers)
{
    return &buffers->back;
}

struct view *buffers_front(struct buffers *buffers)
{
    return &buffers->latest;
}

bool buffers_edited(const struct buffers *buffers)
{
    for (unsigned m = 0; m < buffers->mirror_count; m++)
        if (count_edits(buffers->mirrors[m]))
            return true;
    return false;
}

/* A search is over in microseconds, so spin first; then give up the core, which the reader may
 * need. */
static void await_departure(const struct view *view, uint64_t old)
{
    int64_t spin_until = 0;
    while (atomic_load(&view->reading) == old) {
        if (!spin_until)
            spin_until = clock_steady() + 50;
        else if (clock_steady() > spin_until)
            clock_sleep(20);
    }
}

/* Readers of the new front find these elements in its journal, so none reads them in the array. */
static void apply_journal(struct mirror *mirror, unsigned to_side)
{
    journal_apply(mirror->back_journal, mirror->back);
    mirror->back_journal = &mirror->journals[to_side];
    journal_clear(mirror->back_journal);
}

static void copy_edits(struct mirror *mirror, unsigned to_side)
{
    enum { EDITS_AHEAD = 4 };
    const uint32_t *edits = mirror->edits.base;
    const char *from = mirror->back;
    mirror->back = mirror->copies[to_side].base;
    for (uint32_t i = 0; i < mirror->edit_count; i++) {
        if (i + EDITS_AHEAD < mirror->edit_count)
            prefetch(mirror->back + edits[i + EDITS_AHEAD] * mirror->element_size,
                     mirror->element_size);
        size_t place = edits[i] * mirror->element_size;
        memcpy(mirror->back + place, from + place, mirror->element_size);
        ((uint8_t *)mirror->edited.base)[edits[i] / 8] = 0;
    }
    if (mirror->edit_count > REGION_KEPT / sizeof *edits) /* as after loading a checkpoint */
        region_trim(&mirror->edits);
    mirror->edit_count = 0;
}

bool buffers_publish(struct buffers *buffers)
{
    /* The writer stores `front` and then loads `reading`; a reader does the reverse. Both are
     * sequentially consistent, so they cannot both miss the other's store. */
    uint64_t old = atomic_fetch_add(&buffers->front, 1);
    bool grace_over = true;
    view_yield(&buffers->pinned);
    if (buffers->pinned.reading == old)
        buffers_unpin(buffers);
    for (const struct view *view = buffers->views; view; view = view->next) {
        await_departure(view, old);
        uint64_t origin = atomic_load_explicit(&view->origin, memory_order_acquire);
        if (origin && origin < buffers->grace_start)
            grace_over = false;
    }
    buffers->back.side = old & 1;
    buffers->latest.side = !buffers->back.side;
    for (unsigned m = 0; m < buffers->mirror_count; m++) {
        if (buffers->mirrors[m]->journaled)
            apply_journal(buffers->mirrors[m], buffers->back.side);
        else
            copy_edits(buffers->mirrors[m], buffers->back.side);
    }
    if (grace_over)
        buffers->grace_start = old + 1;
    return grace_over;
}

void buffers_pin(struct buffers *buffers)
{
    view_enter(&buffers->pinned);
}

const struct view *buffers_pinned(const struct buffers *buffers)
{
    return buffers->pinned.reading ? &buffers->pinned : NULL;
}

void buffers_unpin(struct buffers *buffers)
{
    view_leave(&buffers->pinned);
}

bool buffers_check(const struct buffers *buffers, struct error *error)
{
    for (unsigned m = 0; m < buffers->mirror_count; m++) {
        const struct mirror *mirror = buffers->mirrors[m];
        if (memcmp(mirror->copies[0].base, mirror->copies[1].base,
                   mirror->length * mirror->element_size) != 0)
            return FAIL(error, ERROR_SYSTEM, "the two copies of mirror %u differ", m);
    }
    return true;
}

struct view *view_open(struct buffers *buffers, struct error *error)
{
    for (struct view *view = buffers->views; view; view = view->next)
        if (!atomic_exchange(&view->taken, true))
            return view;
    struct view *view = memory_zeroed(sizeof *view, error);
    if (!view)
        return NULL;
    view->buffers = buffers;
    view->taken = true;
    view->next = buffers->views;
    while (!atomic_compare_exchange_weak(&buffers->views, &view->next, view))
        continue;
    return view;
}

void view_close(struct view *view)
{
    if (view)
        view->taken = false;
}

void view_enter(struct view *view)
{
    uint64_t front = atomic_load(&view->buffers->front);
    do {
        view->snapshot = front;
        atomic_store_explicit(&view->origin, front, memory_order_release);
        atomic_store(&view->reading, front);
        front = atomic_load(&view->buffers->front);
    } while (front != view->snapshot);
    view->side = front & 1;
}

void view_leave(struct view *view)
{
    /* Release: every read of the snapshot comes before the writer's reuse of it. */
    atomic_store_explicit(&view->origin, 0, memory_order_release);
    atomic_store_explicit(&view->reading, 0, memory_order_release);
    if (view->overlaid)
        overlay_clear(&view->overlay);
    view->overlaid = false;
}

/* The writer is waiting for this view, so its list of edits stands still. */
static bool save_edited(struct view *view, const struct mirror *mirror)
{
    const uint32_t *edits =
        mirror->journaled ? mirror->back_journal->indexes.base : mirror->edits.base;
    const char *copy = mirror->copies[view->side].base;
    for (uint32_t i = 0, count = count_edits(mirror); i < count; i++) {
        struct element element = {mirror->number, edits[i], mirror->length,
                                  copy + edits[i] * mirror->element_size, mirror->element_size};
        if (!overlay_save(&view->overlay, element))
            return false;
    }
    return true;
}

void view_yield(struct view *view)
{
    uint64_t reading = atomic_load_explicit(&view->reading, memory_order_relaxed);
    if (!reading || atomic_load_explicit(&view->buffers->front, memory_order_acquire) == reading)
        return;
    view->overlaid = true;
    for (unsigned m = 0; m < view->buffers->mirror_count; m++)
        if (!save_edited(view, view->buffers->mirrors[m]))
            return; /* without memory for the copies, the writer has to wait */
    view->side ^= 1;
    atomic_store(&view->reading, reading + 1);
}
