#include "catalog/checkpoint/checkpointer.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/thread.h"
#include "catalog/checkpoint/format.h"
#include "catalog/checkpoint/save.h"

enum {
    BUFFERS = 32,
    BUFFER_BYTES = 128 << 10, /* a millisecond's encoding at most */
    SYNC_BYTES = 64 << 20,    /* bounds the page cache that cannot be reclaimed */
};

/* The writer moves it from IDLE to FILLING, and on to FILLED or DROPPED. The disk's thread moves it
 * from those back to IDLE. */
enum stage { IDLE, FILLING, FILLED, DROPPED };

struct checkpointer {
    struct checkpointer_settings settings;
    struct catalog *catalog;
    struct checkpoint_counters *counters;
    struct thread thread;
    atomic_bool requested;
    int64_t next_due, filled_at; /* the writer's */

    pthread_mutex_t lock;
    pthread_cond_t changed;
    enum stage stage;
    bool disk_failed, stopping;
    int64_t taken_at;
    size_t filled, emptied; /* counts; the buffers between them are the disk thread's */
    struct text buffers[BUFFERS];
};

static void lock(struct checkpointer *self)
{
    pthread_mutex_lock(&self->lock);
}

static void unlock_and_tell(struct checkpointer *self)
{
    pthread_mutex_unlock(&self->lock);
    pthread_cond_broadcast(&self->changed);
}

static void report_failure(struct checkpointer *self, const struct error *error)
{
    log_error("cannot write a checkpoint in %s: %s", data_dir_path(self->settings.data_dir),
              error->message);
    counter_add(&self->counters->failures, 1);
}

/* ---- The disk's thread ---- */

/* Returns NULL when no more will come, and says in `whole` whether all did. */
static struct text *await_buffer(struct checkpointer *self, bool *whole)
{
    lock(self);
    while (self->stage == FILLING && self->emptied == self->filled)
        pthread_cond_wait(&self->changed, &self->lock);
    bool more = self->stage != DROPPED && self->emptied < self->filled;
    struct text *buffer = more ? &self->buffers[self->emptied % BUFFERS] : NULL;
    *whole = self->stage == FILLED;
    pthread_mutex_unlock(&self->lock);
    return buffer;
}

static bool write_buffers(struct checkpointer *self, struct block_writer *writer, bool *whole,
                          struct error *error)
{
    uint64_t synced = 0;
    for (struct text *buffer; (buffer = await_buffer(self, whole));) {
        if (!blocks_write(writer, buffer->bytes, buffer->length, error))
            return false;
        lock(self);
        self->emptied++;
        unlock_and_tell(self);
        if (writer->written - synced > SYNC_BYTES) {
            if (fdatasync(writer->file) != 0)
                return FAIL(error, ERROR_SYSTEM, "%s", strerror(errno));
            synced = writer->written;
        }
    }
    return !*whole || blocks_end(writer, error);
}

/* A checkpoint that was dropped is no failure. */
static bool write_file(struct checkpointer *self, int64_t taken_at, struct error *error)
{
    struct data_dir *data_dir = self->settings.data_dir;
    struct block_writer writer;
    int64_t start = clock_steady();
    int file = data_dir_begin(data_dir, error);
    if (file < 0)
        return false;
    bool whole = false;
    bool ok = blocks_begin(&writer, file, FORMAT_MAGIC, FORMAT_VERSION, error) &&
              write_buffers(self, &writer, &whole, error);
    if (!ok || !whole) {
        data_dir_abandon(data_dir, file);
        return ok;
    }
    if (!data_dir_commit(data_dir, file, error))
        return false;
    int64_t duration = clock_steady() - start;
    log_info("wrote a checkpoint of %.1f MiB in %.1f s", (double)writer.written / (1 << 20),
             (double)duration / SECOND);
    histogram_add(&self->counters->duration, duration);
    self->counters->bytes = writer.written;
    self->counters->written_at = taken_at;
    counter_add(&self->counters->written, 1);
    return true;
}

static void *run(void *argument)
{
    struct checkpointer *self = argument;
    lock(self);
    for (;;) {
        while (self->stage == IDLE && !self->stopping)
            pthread_cond_wait(&self->changed, &self->lock);
        if (self->stage == IDLE)
            break;
        int64_t taken_at = self->taken_at;
        pthread_mutex_unlock(&self->lock);
        struct error error;
        bool ok = write_file(self, taken_at, &error);
        if (!ok)
            report_failure(self, &error);

        lock(self);
        self->disk_failed = !ok;
        while (self->stage == FILLING)
            pthread_cond_wait(&self->changed, &self->lock);
        for (size_t i = 0; i < BUFFERS; i++)
            text_free(&self->buffers[i]);
        self->stage = IDLE;
        pthread_cond_broadcast(&self->changed);
    }
    pthread_mutex_unlock(&self->lock);
    return NULL;
}

/* ---- The writer ---- */

static enum stage stage_of(struct checkpointer *self)
{
    lock(self);
    enum stage stage = self->stage;
    pthread_mutex_unlock(&self->lock);
    return stage;
}

static void begin(struct checkpointer *self)
{
    struct error error;
    int64_t now = clock_wall(), interval = self->settings.interval;
    self->requested = false;
    self->filled_at = clock_steady();
    self->next_due = interval ? clock_steady() + interval : TIME_NEVER;
    if (!save_begin(self->catalog, self->settings.topics, now, &error)) {
        report_failure(self, &error);
        return;
    }
    lock(self);
    self->stage = FILLING;
    self->taken_at = now;
    self->disk_failed = false;
    self->filled = self->emptied = 0;
    unlock_and_tell(self);
}

/* Returns false if there is no room, or nothing more to fill. */
static bool fill_buffer(struct checkpointer *self)
{
    lock(self);
    bool ok = !self->disk_failed, room = self->filled - self->emptied < BUFFERS, done = false;
    struct text *buffer = &self->buffers[self->filled % BUFFERS];
    pthread_mutex_unlock(&self->lock);
    int64_t now = clock_steady(), timeout = self->settings.disk_timeout;
    if (ok && !room && (!timeout || now - self->filled_at < timeout))
        return false;
    self->filled_at = now;
    if (ok) {
        struct error error;
        if (room)
            text_clear(buffer);
        ok = room ? save_more(self->catalog, buffer, BUFFER_BYTES, &done, &error)
                  : FAIL(&error, ERROR_SYSTEM, "the disk has taken nothing for %g s",
                         (double)timeout / SECOND);
        if (!ok)
            report_failure(self, &error);
    }
    if (done || !ok)
        save_end(self->catalog);
    lock(self);
    self->filled += ok;
    self->stage = !ok ? DROPPED : done ? FILLED : FILLING;
    unlock_and_tell(self);
    return ok && !done;
}

int64_t checkpointer_work(struct checkpointer *self, int64_t budget)
{
    if (!self)
        return TIME_NEVER;
    int64_t now = clock_steady();
    if ((self->requested || now >= self->next_due) && stage_of(self) == IDLE)
        begin(self);
    if (stage_of(self) != FILLING)
        return TIME_NEVER;
    while (fill_buffer(self))
        if (clock_steady() >= now + budget)
            return 0;
    return MILLISECOND;
}

void checkpointer_cancel(struct checkpointer *self)
{
    if (!self || stage_of(self) != FILLING)
        return;
    save_end(self->catalog);
    lock(self);
    self->stage = DROPPED;
    unlock_and_tell(self);
}

static void await_idle(struct checkpointer *self)
{
    lock(self);
    while (self->stage != IDLE)
        pthread_cond_wait(&self->changed, &self->lock);
    pthread_mutex_unlock(&self->lock);
}

bool checkpointer_write_now(struct checkpointer *self)
{
    if (!self)
        return true;
    checkpointer_cancel(self);
    await_idle(self);
    uint64_t before = counter_read(&self->counters->written);
    begin(self);
    while (stage_of(self) == FILLING)
        if (!fill_buffer(self))
            clock_sleep(MILLISECOND / 4);
    await_idle(self);
    return counter_read(&self->counters->written) > before;
}

void checkpointer_request(struct checkpointer *self)
{
    if (self)
        self->requested = true;
}

struct checkpointer *checkpointer_start(struct checkpointer_settings settings,
                                        struct catalog *catalog, struct error *error)
{
    struct checkpointer *self = memory_zeroed(sizeof *self, error);
    if (!self)
        return NULL;
    self->settings = settings;
    self->catalog = catalog;
    self->counters = &catalog_counters(catalog)->checkpoint;
    self->next_due = settings.interval ? clock_steady() + settings.interval : TIME_NEVER;
    pthread_mutex_init(&self->lock, NULL);
    pthread_cond_init(&self->changed, NULL);
    if (thread_start(&self->thread, "checkpoint", run, self, error))
        return self;
    checkpointer_stop(self);
    return NULL;
}

void checkpointer_stop(struct checkpointer *self)
{
    if (!self)
        return;
    checkpointer_cancel(self);
    lock(self);
    self->stopping = true;
    unlock_and_tell(self);
    thread_join(&self->thread);
    pthread_cond_destroy(&self->changed);
    pthread_mutex_destroy(&self->lock);
    free(self);
}
