/* The places of a hash table with open addressing, whose entries are in an array of the caller's.
 * Each place has one more than an index in that array, or 0. The caller compares the keys. */
#pragma once

#include <stdint.h>

#include "base/array.h"
#include "base/error.h"

typedef ARRAY(uint32_t) index_table;

/* Empties the table, and gives it four places or more for each of so many entries. */
static inline bool index_table_clear(index_table *table, size_t entries, struct error *error)
{
    size_t places = 64;
    while (places < 4 * entries)
        places *= 2;
    array_clear(table);
    if (!array_reserve(table, places))
        return FAIL_MEMORY(error);
    table->count = places;
    memset(table->items, 0, places * sizeof *table->items);
    return true;
}

/* A search tries a key's hash, and then each number after it, until it comes to a free place. */
static inline uint32_t *index_table_place(const index_table *table, size_t number)
{
    return &table->items[number & (table->count - 1)];
}
