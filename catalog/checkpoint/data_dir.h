/* The data directory: its lock, and the names that checkpoints take in it.
 *
 *   checkpoint            the newest
 *   checkpoint.previous   the one before
 *   checkpoint.partial    being written; nothing ever reads it
 *   NAME.damaged-TIME     failed to load, and is left for the operator
 *
 * One thread at a time may use a store. */
#pragma once

#include "catalog/checkpoint/load.h"

struct store;

/* Creates the directory if need be. Fails if another process has it open. */
struct store *store_open(const char *path, struct error *error);
void store_close(struct store *store);

const char *store_path(const struct store *store);

/* The newest sound checkpoint's catalog, or else an empty one. Logs what it finds. */
struct catalog *store_recover(struct store *store, struct load_settings settings,
                              struct error *error);

/* Returns the partial file, or -1. Exactly one of the next two closes it. */
int store_begin(struct store *store, struct error *error);

/* Makes it the newest. If that fails, or the machine does, a whole checkpoint is still there. */
bool store_commit(struct store *store, int file, struct error *error);
void store_abandon(struct store *store, int file);
