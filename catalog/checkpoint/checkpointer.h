/* Writes checkpoints: on an interval, on request, and at the end.
 *
 * The writer encodes, between its other work, into a few small buffers. A thread of the
 * checkpointer's own takes them to the disk, so the writer never waits for that.
 * Memory cannot be reused meanwhile, so a disk that hangs fails the checkpoint. A failure is logged
 * and counted, and the next checkpoint is tried when it is due.
 *
 * Every function accepts a NULL checkpointer, and then does nothing. */
#pragma once

#include "catalog/checkpoint/data_dir.h"

struct checkpointer;

/* Borrowed for the checkpointer's life. */
struct checkpointer_settings {
    struct data_dir *data_dir;
    const struct string_list *topics;
    int64_t interval;     /* 0 for none */
    int64_t disk_timeout; /* how long the disk may take nothing; 0 for ever */
};

struct checkpointer *checkpointer_start(struct checkpointer_settings settings,
                                        struct catalog *catalog, struct error *error);

/* Drops any checkpoint under way. */
void checkpointer_stop(struct checkpointer *self);

/* Asks for a checkpoint that begins after this call. Any thread may ask. */
void checkpointer_request(struct checkpointer *self);

/* ---- The writer ---- */

/* Works for about `budget`. Returns how long it can do without another call. */
int64_t checkpointer_work(struct checkpointer *self, int64_t budget);

/* Drops any checkpoint under way, as is needed before catalog_clear(). */
void checkpointer_cancel(struct checkpointer *self);

/* Writes a checkpoint of the present, and waits for it. Returns whether it reached the disk. */
bool checkpointer_write_now(struct checkpointer *self);
