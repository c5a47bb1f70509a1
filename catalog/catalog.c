#include "catalog/catalog.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "base/memory.h"
#include "catalog/layout.h"

/* A scheduled item joins the graph this long before it starts: early enough that a whole campaign
 * is there on time, late enough that next week's items do not slow today's searches. */
#define LEAD (5 * MINUTE)

enum {
    /* Remembered ids have no vector, so there is room for more ids than slots. */
    ENTRIES_PER_SLOT = 4,
    ADDRESS_BYTES_PER_ENTRY = 112,
    ADDRESS_BYTES_PER_SLOT = 24,
};

static bool reserve(struct catalog *catalog, struct error *error)
{
    struct graph_settings settings = catalog->settings.graph;
    uint32_t slots = graph_most_slots(settings.dim, ADDRESS_BYTES_PER_SLOT +
                                                        ENTRIES_PER_SLOT * ADDRESS_BYTES_PER_ENTRY);
    uint32_t entries = slots < INT32_MAX / ENTRIES_PER_SLOT ? slots * ENTRIES_PER_SLOT : INT32_MAX;
    struct buffers *buffers = catalog->buffers = buffers_create(error);
    catalog->most_entries = entries;
    catalog->graph = buffers ? graph_create(settings, slots, buffers, error) : NULL;
    return catalog->graph && table_init(&catalog->ids, buffers, entries, error) &&
           mirror_init(&catalog->by_entry, buffers, sizeof(struct item *), entries, error) &&
           mirror_init(&catalog->by_slot, buffers, sizeof(struct item *), slots + 1, error) &&
           mirror_init(&catalog->census, buffers, sizeof(struct census), 1, error) &&
           mirror_grow(&catalog->census, 1, error) &&
           progress_init(&catalog->progress, buffers, error) &&
           region_reserve(&catalog->entries, sizeof(struct entry) * entries, error) &&
           timers_init(&catalog->schedule, entries, error) &&
           timers_init(&catalog->forgetting, entries, error);
}

struct catalog *catalog_create(struct catalog_settings settings, struct error *error)
{
    struct catalog *catalog = memory_zeroed(sizeof *catalog, error);
    if (!catalog)
        return NULL;
    catalog->settings = settings;
    catalog->free_entry = NONE;
    catalog->settled = TIME_ALWAYS;
    rejects_init(&catalog->rejects);
    if (!reserve(catalog, error)) {
        catalog_destroy(catalog);
        return NULL;
    }
    catalog->archive.graph = catalog->graph;
    catalog->archive.dim = settings.graph.dim;
    catalog->archive.window = settings.ordering_window;
    catalog->archive.bin = &catalog->bin;
    catalog_publish(catalog);
    return catalog;
}

static struct item *item_of(const struct catalog *catalog, uint32_t entry)
{
    return item_in(buffers_back(catalog->buffers), &catalog->by_entry, entry);
}

void catalog_destroy(struct catalog *catalog)
{
    if (!catalog)
        return;
    for (uint32_t entry = 0; entry < catalog->entry_count; entry++) {
        item_drop(&catalog->bin, item_of(catalog, entry));
        history_destroy(&catalog->archive, entry_of(catalog, entry)->history);
    }
    item_bin_reclaim(&catalog->bin);
    item_bin_reclaim(&catalog->bin);
    archive_release(&catalog->archive);
    timers_release(&catalog->forgetting);
    timers_release(&catalog->schedule);
    region_release(&catalog->entries);
    progress_release(&catalog->progress);
    mirror_release(&catalog->census);
    mirror_release(&catalog->by_slot);
    mirror_release(&catalog->by_entry);
    table_release(&catalog->ids);
    graph_destroy(catalog->graph);
    buffers_destroy(catalog->buffers);
    rejects_release(&catalog->rejects);
    free(catalog);
}

static struct census *edit_census(struct catalog *catalog)
{
    return mirror_edit(&catalog->census, 0);
}

static void put_item(struct mirror *items, uint32_t index, struct item *item)
{
    if (*(struct item *const *)mirror_get(items, index) != item)
        *(struct item **)mirror_edit(items, index) = item;
}

/* ---- Entries ---- */

static bool add_free_entry(struct catalog *catalog, struct error *error)
{
    uint32_t length = catalog->entry_count + 1;
    if (length > catalog->most_entries)
        return FAIL(error, ERROR_OUT_OF_MEMORY,
                    "the address space holds no more than %u ids; is ulimit -v set?", length - 1);
    if (!(table_grow(&catalog->ids, length, error) &&
          mirror_grow(&catalog->by_entry, length, error) &&
          region_grow(&catalog->entries, sizeof(struct entry) * length, error) &&
          timers_grow(&catalog->schedule, length, error) &&
          timers_grow(&catalog->forgetting, length, error)))
        return false;
    catalog->free_entry = catalog->entry_count++;
    entry_of(catalog, catalog->free_entry)->next_free = NONE;
    return true;
}

static uint32_t find_or_open(struct catalog *catalog, const struct id *id, struct error *error)
{
    const struct view *back = buffers_back(catalog->buffers);
    uint32_t hash = hash_bytes(id->bytes, id->length), entry;
    for (entry = table_first(&catalog->ids, back, hash); entry != NONE;
         entry = table_next(&catalog->ids, back, entry))
        if (history_has_id(entry_of(catalog, entry)->history, id))
            return entry;

    if (catalog->free_entry == NONE && !add_free_entry(catalog, error))
        return NONE;
    struct history *history = history_create(id, error);
    if (!history)
        return NONE;
    entry = catalog->free_entry;
    catalog->free_entry = entry_of(catalog, entry)->next_free;
    *entry_of(catalog, entry) = (struct entry){.history = history, .standing = STANDING_REMEMBERED};
    edit_census(catalog)->ids[STANDING_REMEMBERED]++;
    table_add(&catalog->ids, hash, entry);
    return entry;
}

static void forget(struct catalog *catalog, uint32_t entry)
{
    item_drop(&catalog->bin, item_of(catalog, entry));
    put_item(&catalog->by_entry, entry, NULL);
    history_destroy(&catalog->archive, entry_of(catalog, entry)->history);
    table_remove(&catalog->ids, entry);
    timers_set(&catalog->forgetting, entry, TIME_NEVER);
    edit_census(catalog)->ids[STANDING_REMEMBERED]--;
    *entry_of(catalog, entry) = (struct entry){.next_free = catalog->free_entry};
    catalog->free_entry = entry;
}

/* ---- The schedule ---- */

static void hide(struct catalog *catalog, const struct item *item)
{
    put_item(&catalog->by_slot, item->slot, NULL);
    graph_hide(catalog->graph, item->slot);
}

/* Brings the graph, the census and the timers in line with the entry's item and the time. */
static void place(struct catalog *catalog, uint32_t index, int64_t now)
{
    struct entry *entry = entry_of(catalog, index);
    struct item *item = item_of(catalog, index);
    enum standing standing = !item || item_expired(item, now) ? STANDING_REMEMBERED
                             : item_visible(item, now)        ? STANDING_ACTIVE
                                                              : STANDING_SCHEDULED;
    bool in_graph = standing != STANDING_REMEMBERED && item->starts_at <= now + LEAD;
    if (in_graph) {
        put_item(&catalog->by_slot, item->slot, item);
        graph_show(catalog->graph, item->slot);
    } else if (item) {
        hide(catalog, item);
    }

    int64_t next_change = TIME_NEVER, last_concern = TIME_NEVER;
    if (standing == STANDING_REMEMBERED) {
        last_concern = history_latest(entry->history);
        if (item && item->expires_at > last_concern)
            last_concern = item->expires_at;
    } else {
        next_change =
            standing == STANDING_ACTIVE ? TIME_NEVER : item->starts_at - (in_graph ? 0 : LEAD);
        if (item->expires_at < next_change)
            next_change = item->expires_at;
    }
    timers_set(&catalog->schedule, index, next_change);
    timers_set(&catalog->forgetting, index, last_concern);

    if (standing != entry->standing) {
        edit_census(catalog)->ids[entry->standing]--;
        edit_census(catalog)->ids[standing]++;
        entry->standing = standing;
    }
}

static void replace_item(struct catalog *catalog, uint32_t entry, struct item *item)
{
    struct item *old = item_of(catalog, entry);
    if (old && (!item || item->slot != old->slot))
        hide(catalog, old);
    item_drop(&catalog->bin, old);
    put_item(&catalog->by_entry, entry, item);
}

bool catalog_apply(struct catalog *catalog, const struct event *event, int64_t now,
                   struct error *error)
{
    if (!mirror_grow(&catalog->by_slot, graph_slots(catalog->graph) + 1, error))
        return false;
    uint32_t entry = find_or_open(catalog, &event->id, error);
    if (entry == NONE)
        return false;
    struct history **history = &entry_of(catalog, entry)->history;
    struct moment moment = {now, catalog->settled};
    struct outcome outcome;
    if (!history_add(&catalog->archive, history, event, moment, &outcome, error)) {
        if (history_latest(*history) == TIME_ALWAYS && !item_of(catalog, entry))
            forget(catalog, entry);
        return false;
    }
    replace_item(catalog, entry, outcome.item);
    place(catalog, entry, now);

    if (outcome.effect == EFFECT_NO_ITEM)
        return FAIL(error, ERROR_UNKNOWN_ITEM,
                    "update for \"%.*s\", which is unknown or has expired", (int)event->id.length,
                    event->id.bytes);
    counter_add(&catalog->counters.events[event->op], 1);
    counter_add(&catalog->counters.outdated, outcome.effect == EFFECT_OUTDATED);
    return true;
}

static bool run_schedule(struct catalog *catalog, int64_t now)
{
    if (timers_earliest(&catalog->schedule) > now)
        return false;
    place(catalog, timers_first(&catalog->schedule), now);
    return true;
}

static bool forget_oldest(struct catalog *catalog)
{
    if (timers_earliest(&catalog->forgetting) >= catalog->settled)
        return false;
    forget(catalog, timers_first(&catalog->forgetting));
    return true;
}

int64_t catalog_maintain(struct catalog *catalog, int64_t now, int64_t budget)
{
    int64_t deadline = clock_steady() + budget;
    int64_t event_time = progress_event_time(&catalog->progress, now);
    catalog->settled =
        event_time == TIME_ALWAYS ? TIME_ALWAYS : event_time - catalog->settings.ordering_window;
    for (;;) {
        /* Forgetting keeps pace with the rest, so that memory stays level under any load. */
        bool forgot = forget_oldest(catalog);
        if (!run_schedule(catalog, now) && !graph_repair(catalog->graph) && !forgot)
            return timers_earliest(&catalog->schedule);
        if (clock_steady() >= deadline)
            return now;
    }
}

void catalog_publish(struct catalog *catalog)
{
    progress_review(&catalog->progress);
    uint32_t waiting = graph_repairs_waiting(catalog->graph);
    if (((const struct census *)mirror_get(&catalog->census, 0))->repairs_waiting != waiting)
        edit_census(catalog)->repairs_waiting = waiting;
    if (!buffers_edited(catalog->buffers) && !graph_awaits_reclaim(catalog->graph))
        return;
    int64_t start = clock_steady();
    if (buffers_publish(catalog->buffers)) {
        graph_reclaim(catalog->graph);
        item_bin_reclaim(&catalog->bin);
    }
    histogram_add(&catalog->counters.publish_time, clock_steady() - start);
}

struct progress *catalog_progress(struct catalog *catalog)
{
    return &catalog->progress;
}

struct vector_shape catalog_shape(const struct catalog *catalog)
{
    return (struct vector_shape){catalog->settings.graph.dim, catalog->settings.graph.metric};
}

struct rejects *catalog_rejects(struct catalog *catalog)
{
    return &catalog->rejects;
}

struct catalog_counters *catalog_counters(struct catalog *catalog)
{
    return &catalog->counters;
}

const struct graph *catalog_graph(const struct catalog *catalog)
{
    return catalog->graph;
}
