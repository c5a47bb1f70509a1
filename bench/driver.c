#include "bench/driver.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/number.h"
#include "base/string_list.h"
#include "catalog/reader.h"

/* About what the daemon applies between two publishes under load. */
enum { EVENTS_PER_PUBLISH = 32 };

struct driver {
    struct catalog *catalog;
    struct reader *reader;
    int64_t offset;
};

static bool complain(const struct error *error)
{
    log_error("%s", error->message);
    return false;
}

static bool start(struct driver *driver, struct catalog_settings settings, struct error *error)
{
    uint32_t partition;
    driver->catalog = catalog_create(settings, error);
    if (!driver->catalog ||
        !progress_add(catalog_progress(driver->catalog), "bench", 0, &partition, error))
        return false;
    progress_exhaust(catalog_progress(driver->catalog), partition, 0);
    progress_complete(catalog_progress(driver->catalog));
    driver->reader = reader_open(driver->catalog, error);
    return driver->reader != NULL;
}

struct driver *driver_open(uint32_t dim, const char *metric, const char *strategy,
                           uint32_t mask_percent)
{
    /* With no ordering window, memory holds the index and no remembered expiries. */
    struct catalog_settings settings = {.graph = {.dim = dim,
                                                  .metric = names_find(metric_names, metric),
                                                  .kernels = "auto",
                                                  .strategy = names_find(strategy_names, strategy),
                                                  .mask_percent = mask_percent}};
    struct error error;
    struct driver *driver = memory_zeroed(sizeof *driver, &error);
    if (driver && start(driver, settings, &error))
        return driver;
    complain(&error);
    driver_close(driver);
    return NULL;
}

void driver_close(struct driver *driver)
{
    if (!driver)
        return;
    reader_close(driver->reader);
    catalog_destroy(driver->catalog);
    free(driver);
}

bool driver_apply(struct driver *driver, const int64_t *ids, const float *vectors, uint32_t count)
{
    size_t dim = catalog_shape(driver->catalog).dim;
    struct error error;
    for (uint32_t i = 0; i < count; i++) {
        int64_t now = clock_wall();
        struct event event = {.op = vectors ? OP_ACTIVATE : OP_EXPIRE,
                              .vector = vectors ? vectors + i * dim : NULL,
                              .starts_at = TIME_ALWAYS,
                              .expires_at = TIME_NEVER,
                              .timestamp = now};
        event.id.length = number_format_unsigned((uint64_t)ids[i], event.id.bytes);
        if (!catalog_apply(driver->catalog, &event, now, &error))
            return complain(&error);
        progress_advance(catalog_progress(driver->catalog), 0, ++driver->offset, now);
        /* Expiries are hidden far faster than they are repaired, so they all go first. */
        if (vectors && i % EVENTS_PER_PUBLISH == 0)
            catalog_publish(driver->catalog);
    }
    for (bool busy = true; busy; catalog_publish(driver->catalog)) {
        int64_t now = clock_wall();
        busy = catalog_maintain(driver->catalog, now, MILLISECOND) <= now;
    }
    return true;
}

bool driver_search(struct driver *driver, const float *queries, uint32_t count, uint32_t k,
                   uint32_t ef, int64_t *ids)
{
    size_t dim = catalog_shape(driver->catalog).dim;
    struct error error;
    bool ok = true;
    for (uint32_t i = 0; ok && i < count; i++, ids += k) {
        struct results results = {0};
        reader_enter(driver->reader, clock_wall());
        ok = reader_search(driver->reader,
                           &(struct query){.vector = queries + i * dim, .k = k, .ef = ef}, &results,
                           &error);
        for (uint32_t j = 0; j < k; j++)
            if (j >= results.count ||
                !number_integer(results.list[j].item->id, results.list[j].item->id_length, &ids[j]))
                ids[j] = -1;
        reader_leave(driver->reader);
    }
    return ok || complain(&error);
}
