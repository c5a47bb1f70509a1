#include "catalog/checkpoint/data_dir.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/timestamp.h"

#define NEWEST "checkpoint"
#define PREVIOUS "checkpoint.previous"
#define PARTIAL "checkpoint.partial"

struct store {
    int folder, lock;
    char path[PATH_MAX];
};

/* Only the last failure matters: a parent that cannot be made may well be there. */
static bool make_folders(char *path)
{
    for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(path, 0750);
        *slash = '/';
    }
    return mkdir(path, 0750) == 0 || errno == EEXIST;
}

static bool open_and_lock(struct store *store, struct error *error)
{
    if (make_folders(store->path))
        store->folder = open(store->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (store->folder >= 0)
        store->lock = openat(store->folder, "lock", O_RDWR | O_CREAT | O_CLOEXEC, 0640);
    if (store->lock < 0)
        return FAIL(error, ERROR_USAGE, "cannot use the data directory %s: %s", store->path,
                    strerror(errno));
    if (flock(store->lock, LOCK_EX | LOCK_NB) != 0)
        return FAIL(error, ERROR_SYSTEM, "cannot lock the data directory %s: %s", store->path,
                    errno == EWOULDBLOCK ? "another process is using it; give each its own"
                                         : strerror(errno));
    unlinkat(store->folder, PARTIAL, 0);
    return true;
}

struct store *store_open(const char *path, struct error *error)
{
    struct store *store = memory_zeroed(sizeof *store, error);
    if (!store)
        return NULL;
    store->folder = store->lock = -1;
    bool fits = snprintf(store->path, sizeof store->path, "%s", path) < (int)sizeof store->path ||
                FAIL(error, ERROR_USAGE, "the data directory's path is too long");
    if (fits && open_and_lock(store, error))
        return store;
    store_close(store);
    return NULL;
}

void store_close(struct store *store)
{
    if (store && store->lock >= 0)
        close(store->lock);
    if (store && store->folder >= 0)
        close(store->folder);
    free(store);
}

const char *store_path(const struct store *store)
{
    return store->path;
}

static bool failed(struct error *error, const char *action)
{
    return FAIL(error, ERROR_SYSTEM, "cannot %s: %s", action, strerror(errno));
}

static bool set_aside(struct store *store, const char *name, struct error *error)
{
    char aside[64];
    snprintf(aside, sizeof aside, "%s.damaged-%" PRId64, name, clock_wall());
    log_error("%s/%s is damaged (%s); setting it aside as %s", store->path, name, error->message,
              aside);
    return renameat(store->folder, name, store->folder, aside) == 0 ||
           failed(error, "set it aside");
}

static struct catalog *load(struct store *store, int file, const char *name,
                            struct load_settings settings, struct error *error)
{
    int64_t start = clock_steady();
    struct checkpoint_facts facts = {0};
    struct catalog *catalog = catalog_load(file, settings, &facts, error);
    string_list_free(&facts.topics);
    if (!catalog)
        return NULL;
    char time[TIMESTAMP_SIZE];
    timestamp_format(facts.written_at, time);
    log_info("loaded %s/%s, written at %s, in %.1f s", store->path, name, time,
             (double)(clock_steady() - start) / SECOND);
    catalog_counters(catalog)->checkpoint.written_at = facts.written_at;
    catalog_counters(catalog)->checkpoint.bytes = facts.bytes;
    return catalog;
}

/* Succeeds with no catalog if the file is not there, or not any more. */
static bool try_file(struct store *store, const char *name, struct load_settings settings,
                     struct catalog **catalog, uint64_t *damaged, struct error *error)
{
    int file = openat(store->folder, name, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return errno == ENOENT || failed(error, "open it");
    *catalog = load(store, file, name, settings, error);
    close(file);
    if (*catalog || error->code != ERROR_DAMAGED)
        return *catalog != NULL;
    ++*damaged;
    return set_aside(store, name, error);
}

struct catalog *store_recover(struct store *store, struct load_settings settings,
                              struct error *error)
{
    static const char *const names[] = {NEWEST, PREVIOUS};
    struct catalog *catalog = NULL;
    uint64_t damaged = 0;
    for (size_t i = 0; i < COUNT_OF(names) && !catalog; i++) {
        if (!try_file(store, names[i], settings, &catalog, &damaged, error)) {
            error_prefix(error, "%s/%s", store->path, names[i]);
            return NULL;
        }
    }
    if (!catalog) {
        log_write(damaged ? LOG_LEVEL_ERROR : LOG_LEVEL_INFO,
                  "%s has no %scheckpoint; reading the log from its beginning", store->path,
                  damaged ? "sound " : "");
        catalog = catalog_create(settings.catalog, error);
    }
    if (catalog)
        counter_add(&catalog_counters(catalog)->checkpoint.damaged, damaged);
    return catalog;
}

int store_begin(struct store *store, struct error *error)
{
    int file = openat(store->folder, PARTIAL, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0640);
    if (file < 0)
        failed(error, "create " PARTIAL);
    return file;
}

bool store_commit(struct store *store, int file, struct error *error)
{
    int folder = store->folder;
    bool ok =
        (fsync(file) == 0 || failed(error, "sync " PARTIAL)) &&
        (renameat(folder, NEWEST, folder, PREVIOUS) == 0 || errno == ENOENT ||
         failed(error, "rename " NEWEST)) &&
        (renameat(folder, PARTIAL, folder, NEWEST) == 0 || failed(error, "rename " PARTIAL)) &&
        (fsync(folder) == 0 || failed(error, "sync the directory"));
    store_abandon(store, file);
    return ok;
}

void store_abandon(struct store *store, int file)
{
    close(file);
    unlinkat(store->folder, PARTIAL, 0);
}
