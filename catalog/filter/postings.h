/* An inverted index: for each 64-bit term, the slots that have it. Private to catalog/.
 *
 * It is one B+ tree, ordered by term and then by slot, in which a posting holds the bits of 32
 * neighbouring slots. So a common term is a bitmap, a rare one a list, and a range of terms one
 * stretch of leaves. The nodes are the elements of a mirror, which gives every snapshot its own
 * index at the price of copying the edited leaves. Roaring bitmaps would need a copy of each edited
 * bitmap, or a lock. */
#pragma once

#include "catalog/filter/posting_batch.h"
#include "snapshot/buffers.h"

struct postings {
    struct mirror nodes; /* the first is the root */
    struct region free;  /* a stack of the numbers of free nodes */
    uint32_t used, free_count;
    uint32_t slots; /* one more than the highest so far */
    const struct view *back;
    struct posting_batch *batch; /* during a bulk load, or else NULL */
};

struct term_range {
    uint64_t first, last;
};

/* It reserves twice so many bytes of address space. */
bool postings_init(struct postings *postings, struct buffers *buffers, size_t max_bytes,
                   struct error *error);
void postings_release(struct postings *postings);

/* ---- The writer ---- */

/* Makes room for at least that many additions. */
bool postings_prepare(struct postings *postings, size_t additions, struct error *error);

/* An addition that there turns out to be no memory for leaves the index incomplete until it is
 * cleared. Queries then do without it. */
void postings_set(struct postings *postings, uint64_t term, uint32_t slot, bool present);
void postings_mark_incomplete(struct postings *postings);
void postings_clear(struct postings *postings);

/* As postings_set(), except that during a bulk load the index shows it only at the end. */
void postings_add(struct postings *postings, uint64_t term, uint32_t slot);

/* A bulk load sorts its additions and builds the tree anew from its leaves up, which spares each
 * addition a descent. Nothing may be removed meanwhile. The batch starts zeroed, and is emptied. */
void postings_begin_bulk_load(struct postings *postings, struct posting_batch *batch);
void postings_end_bulk_load(struct postings *postings);

/* Gives the system the memory of free nodes, where many lie together. Call it right after a
 * publish, when a reader that can still reach such a node has a copy of it in its overlay. */
void postings_trim(struct postings *postings);

size_t postings_bytes(const struct postings *postings);
bool postings_has(const struct postings *postings, uint64_t term, uint32_t slot);

/* How many slots have the term. Counting stops once there are `enough`. */
uint32_t postings_count(const struct postings *postings, uint64_t term, uint32_t enough);

/* Verifies the tree's order and shape, and counts the pairs of term and slot. */
bool postings_check(const struct postings *postings, uint64_t *pairs, struct error *error);

/* ---- Readers ---- */

bool postings_complete(const struct postings *postings, const struct view *view);

bool postings_has_any(const struct postings *postings, const struct view *view,
                      struct term_range terms);

/* Gives the lowest of the terms that any slot has, and one such slot. Returns false for none. */
bool postings_first(const struct postings *postings, const struct view *view,
                    struct term_range terms, uint64_t *term, uint32_t *slot);

/* About how many postings postings_fill_bitmap() would read. */
double postings_cost(const struct postings *postings, const struct view *view,
                     struct term_range terms);

/* Sets or clears the bit of each slot that has any of the terms. The view may yield. Returns how
 * many postings it read. */
size_t postings_fill_bitmap(const struct postings *postings, struct view *view,
                            struct term_range terms, bool present, uint64_t *bits);
