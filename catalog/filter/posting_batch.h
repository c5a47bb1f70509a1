/* Postings that are collected in any order and then sorted, for the bulk loading of a B+ tree.
 * Private to catalog/. */
#pragma once

#include <stdint.h>

#include "base/array.h"

/* In an inner node, the key is a lower bound of all that the child holds. */
struct posting {
    uint64_t term;
    uint32_t block;   /* slot / 32 */
    uint32_t payload; /* a leaf's bits, or a child */
};

enum { RECENT_TERM_BITS = 16 };

/* Starts zeroed. */
struct posting_batch {
    ARRAY(struct posting) postings;

    /* A hash table of the latest run of postings that have one block, by their terms. Each entry is
     * a place plus one, and counts as empty if that lies before the run. */
    size_t run_start, recent[1 << RECENT_TERM_BITS];
};

/* The batch stays smallest if the slots come in order. */
void posting_batch_add(struct posting_batch *batch, struct posting posting);

/* Leaves one posting for each key, in order. Returns false if memory has run out at any time. */
bool posting_batch_sort(struct posting_batch *batch);
