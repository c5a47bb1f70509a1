/* Finds small integers by a hash. The caller keeps the keys and compares them:
 *
 *     for (v = table_first(t, view, hash); v != NONE; v = table_next(t, view, v))
 *         if (key_of(v) == key) ...
 *
 * It lives in mirrors, so readers can use it, and it grows by one bucket at a time (linear
 * hashing), so no insert and no publish ever pays for a rehash. */
#pragma once

#include "snapshot/buffers.h"

#define NONE UINT32_MAX

struct table {
    struct mirror buckets, nodes;
    struct mirror splits; /* one element: the number of buckets less one */
    uint32_t count;
};

/* `buffers` as for mirror_init(). */
bool table_init(struct table *table, struct buffers *buffers, uint32_t max_length,
                struct error *error);
void table_release(struct table *table);

/* Makes room for the values below `length`, so that adding them cannot fail. */
bool table_grow(struct table *table, uint32_t length, struct error *error);

/* Gives an empty table its buckets for so many values at once. It has room for them. */
void table_expect(struct table *table, uint32_t count);

void table_add(struct table *table, uint32_t hash, uint32_t value);
void table_remove(struct table *table, uint32_t value);

uint32_t table_first(const struct table *table, const struct view *view, uint32_t hash);
uint32_t table_next(const struct table *table, const struct view *view, uint32_t value);

/* A hash with its bits reversed. In that order each bucket holds one unbroken stretch, however
 * large the table has grown, which is how Redis's SCAN keeps its place. */
uint32_t table_position(uint32_t hash);

/* The first value in the bucket that holds the position, which is moved to the next bucket's first,
 * or past UINT32_MAX. The rest of the bucket follows, in no order. */
uint32_t table_scan(const struct table *table, const struct view *view, uint64_t *position);
uint32_t table_scan_next(const struct table *table, const struct view *view, uint32_t value);
