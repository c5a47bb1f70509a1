/* An id's entry: opening and closing it, and keeping the graph and the timers in line with its
 * item. For the writer. Private to catalog/. */
#pragma once

#include "catalog/layout.h"

/* NONE if the id has no entry. */
uint32_t entry_find(const struct catalog *catalog, const struct id *id);

/* With an empty history that has room for that many changes. Returns NONE on failure. */
uint32_t entry_open(struct catalog *catalog, const struct id *id, uint16_t changes,
                    struct error *error);

/* Call it before an entry's history or item changes, so that a checkpoint under way can copy them.
 */
void entry_will_change(struct catalog *catalog, uint32_t entry);

/* For an id that is only remembered. */
void entry_forget(struct catalog *catalog, uint32_t entry);

/* The caller has freed its history, and sees to its slots. */
void entry_close(struct catalog *catalog, uint32_t entry);

/* Takes the caller's reference. entry_place() must follow. */
void entry_replace_item(struct catalog *catalog, uint32_t entry, struct item *item);

/* Brings the graph, the item counts and the timers in line with the entry's item and the time. */
void entry_place(struct catalog *catalog, uint32_t index, int64_t now);

/* Does for all entries of a catalog that is being loaded the slow part of entry_place(), which is
 * to index their metadata. It leaves the graph alone, so another thread may be restoring that. */
bool entries_index(struct catalog *catalog, uint32_t slots, int64_t now, struct error *error);

/* What its history and its item take. */
size_t entry_heap_bytes(const struct catalog *catalog, uint32_t entry);
