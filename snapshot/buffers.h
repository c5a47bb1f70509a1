/* The double buffer: one writer, any number of readers, and readers never wait.
 *
 * This is the left-right technique (Ramalhete and Correia). Whatever changes in place lives in a
 * mirror, which is an array kept twice. The writer edits the back copies while readers read the
 * front ones. Publishing swaps front and back for all mirrors at once, waits for the old front's
 * readers to leave it, and brings it up to date. Ours differs in three ways:
 *
 *   - It copies the edited elements across, where left-right runs each operation a second time. An
 *     insert costs far more than the few rows that it changes.
 *   - A long reader does not hold up the writer. It calls view_yield() now and then. If the writer
 *     is waiting, the reader saves its own copy of the elements about to be overwritten and moves
 *     to the new front, where view_get() lays those copies over it. So it keeps its snapshot.
 *   - A journaled mirror, for large elements, has one array. Only the elements edited for a
 * snapshot are kept twice: each side has a journal of them, which is looked at before the array.
 * The writer applies it to the array once the old front's readers have left.
 *
 * What is kept once, such as vectors and items, is freed by epoch-based reclamation. An epoch ends
 * when buffers_publish() returns true, and what was retired two epochs ago can be reused. Snapshot
 * numbers serve as the readers' epochs, so there is no separate counter.
 *
 * Costs: twice the memory for each mirror, or if it is journaled, a hash probe for each read; a
 * publish in proportion to the elements edited; two stores to enter or leave a snapshot. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "base/region.h"
#include "snapshot/journal.h"
#include "snapshot/overlay.h"

struct buffers;

struct mirror {
    struct region copies[2];
    size_t element_size;
    unsigned number;
    bool doubled, journaled;
    struct journal journals[2];
    /* The rest is the writer's. It starts a cache line, so that edits do not slow readers. */
    alignas(64) char *back;
    struct journal *back_journal;
    uint32_t length, edit_count;
    struct region edits, edited; /* the indexes since the last publish, as a list and as bits */
};

/* One thread's window on the mirrors. */
struct view {
    unsigned side;
    bool overlaid;
    uint64_t snapshot;
    /* The rest is private to buffers.c. */
    _Atomic uint64_t reading, origin; /* the buffer being read and the snapshot shown; 0 for none */
    atomic_bool taken;
    struct buffers *buffers;
    struct view *next;
    struct overlay overlay;
};

/* ---- The writer ---- */

struct buffers *buffers_create(struct error *error);
void buffers_destroy(struct buffers *buffers);

/* With `buffers` NULL the array is kept once, for the writer alone. A mirror must stay where it
 * is. One may be added at any time, and read once a snapshot says that it is there. Elements start
 * as zeros. */
bool mirror_init(struct mirror *mirror, struct buffers *buffers, size_t element_size,
                 uint32_t max_length, struct error *error);
bool mirror_init_journaled(struct mirror *mirror, struct buffers *buffers, size_t element_size,
                           uint32_t max_length, struct error *error);

/* For a mirror that starts zeroed, and is made when it is first needed. One that has been made
 * stays among the buffers, so this does nothing then. After a failure it can be tried again. */
bool mirror_init_once(struct mirror *mirror, struct buffers *buffers, size_t element_size,
                      uint32_t max_length, struct error *error);

bool mirror_grow(struct mirror *mirror, uint32_t length, struct error *error);
void mirror_release(struct mirror *mirror);

static inline const void *mirror_get(const struct mirror *mirror, uint32_t index)
{
    const void *edited = mirror->journaled ? journal_find(mirror->back_journal, index) : NULL;
    return edited ? edited : mirror->back + index * mirror->element_size;
}

/* The element in the back copy, to be changed. Cannot fail. In a journaled mirror, an earlier
 * pointer from mirror_get() does not show the change. */
void *mirror_edit(struct mirror *mirror, uint32_t index);

/* The same, for an element that has never been edited, and that no snapshot leads to. */
void *mirror_edit_unused(struct mirror *mirror, uint32_t index);

/* A view of the back copies, for code that both readers and the writer run. */
struct view *buffers_back(struct buffers *buffers);

/* A view of the latest snapshot that need not be entered, for use between two publishes. */
struct view *buffers_front(struct buffers *buffers);

bool buffers_edited(const struct buffers *buffers);

/* Returns true when an epoch has ended: no reader can still reach anything that was unlinked before
 * the previous publish that returned true. */
bool buffers_publish(struct buffers *buffers);

/* Keeps the front snapshot for the writer itself, which may go on editing and publishing. The view
 * is NULL if there was no memory for that. */
void buffers_pin(struct buffers *buffers);
const struct view *buffers_pinned(const struct buffers *buffers);
void buffers_unpin(struct buffers *buffers);

/* Whether the two copies of every mirror are the same, as they must be after a publish. */
bool buffers_check(const struct buffers *buffers, struct error *error);

/* ---- Readers ---- */

struct view *view_open(struct buffers *buffers, struct error *error);
void view_close(struct view *view);

void view_enter(struct view *view);
void view_leave(struct view *view);

/* Lets a waiting writer pass. Pointers from view_get() end here; the snapshot does not. */
void view_yield(struct view *view);

static inline const void *view_get(const struct view *view, const struct mirror *mirror,
                                   uint32_t index)
{
    const void *saved = view->overlaid ? overlay_find(&view->overlay, mirror->number, index) : NULL;
    if (!saved && mirror->journaled)
        saved = journal_find(&mirror->journals[view->side], index);
    return saved ? saved : (char *)mirror->copies[view->side].base + index * mirror->element_size;
}

/* For a loop over many elements of one mirror: what view_get() would look up each time. It too ends
 * with a yield. */
struct view_array {
    const struct view *view;
    const struct mirror *mirror;
    const char *base;
    size_t element_size;
    bool is_whole; /* no element lies in an overlay or a journal */
};

static inline struct view_array view_array_of(const struct view *view, const struct mirror *mirror)
{
    return (struct view_array){view, mirror, mirror->copies[view->side].base, mirror->element_size,
                               !view->overlaid && !mirror->journaled};
}

static inline const void *view_array_get(const struct view_array *array, uint32_t index)
{
    if (__builtin_expect(!array->is_whole, 0))
        return view_get(array->view, array->mirror, index);
    return array->base + index * array->element_size;
}
