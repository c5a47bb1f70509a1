/* Turns a catalog into a checkpoint's bytes, a little at a time, while events go on being applied.
 * The writer calls everything here, and no I/O is done.
 *
 * The bytes show the catalog as it was at save_begin(). The graph is read through a pinned
 * snapshot. Histories are in no snapshot, so an id that is about to change is saved out of turn.
 * The cost in memory is what changes meanwhile: the old rows, and slots that cannot yet be reused.
 */
#pragma once

#include "base/string_list.h"
#include "catalog/catalog.h"

/* Publishes first. A catalog has one save at a time. */
bool save_begin(struct catalog *catalog, const struct string_list *topics, int64_t now,
                struct error *error);

/* Fills an empty text with about `bytes`, or with the rest, and then sets `done`. */
bool save_more(struct catalog *catalog, struct text *out, size_t bytes, bool *done,
               struct error *error);

/* Ends the save, done or not, if there is one. */
void save_end(struct catalog *catalog);
