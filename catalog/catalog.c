#include "catalog/catalog.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "base/memory.h"
#include "catalog/change.h"
#include "catalog/entry.h"
#include "catalog/entry_warnings.h"
#include "catalog/join/rows.h"
#include "catalog/join/table.h"

enum {
    /* Remembered ids have no vector, so there is room for more ids than slots. */
    ENTRIES_PER_SLOT = 4,
    ADDRESS_BYTES_PER_ENTRY = 112,
    ADDRESS_BYTES_PER_SLOT = 24,
    ROWS_PER_SLOT = 3, /* A join may have rows for no item, and items may name keys with no row. */
    ADDRESS_BYTES_PER_ROW = 96,
    FREED_PER_PUBLISH = 8192, /* more than a turn can retire */
    ENTRIES_PER_STEP = 64,
    LIMIT_PER_OVERRUN = 20, /* of memory, by rows that grow */
    LEAST_TRIMMED_BYTES = 256 << 10,
    TYPICAL_BYTES_PER_ID = 96, /* in the arrays, with one timer set */
};

static bool reserve(struct catalog *catalog, struct error *error)
{
    struct graph_settings settings = catalog->settings.graph;
    size_t for_joins = catalog->settings.joins.count * ROWS_PER_SLOT * ADDRESS_BYTES_PER_ROW;
    size_t for_entries = ENTRIES_PER_SLOT * ADDRESS_BYTES_PER_ENTRY;
    uint32_t slots = graph_max_slots(settings, ADDRESS_BYTES_PER_SLOT + for_entries + for_joins);
    uint32_t entries = slots < INT32_MAX / ENTRIES_PER_SLOT ? slots * ENTRIES_PER_SLOT : INT32_MAX;
    catalog->max_entries = entries;
    catalog->max_rows = entries / ENTRIES_PER_SLOT * ROWS_PER_SLOT;
    struct buffers *buffers = buffers_create(error);
    if (!buffers)
        return false;
    catalog->buffers = buffers;
    unsigned threads = catalog->settings.threads ? catalog->settings.threads : 1;
    catalog->pool = pool_start(threads, &catalog->counters.parallel_time, error);
    if (!catalog->pool)
        return false;
    catalog->graph = graph_create(settings, slots, buffers, catalog->pool, error);
    return catalog->graph && table_init(&catalog->ids, buffers, entries, error) &&
           mirror_init(&catalog->by_entry, buffers, sizeof(struct item *), entries, error) &&
           mirror_init(&catalog->by_slot, buffers, sizeof(struct item *), slots + 1, error) &&
           mirror_init(&catalog->counts, buffers, sizeof(struct item_counts), 1, error) &&
           mirror_grow(&catalog->counts, 1, error) &&
           postings_init(&catalog->postings, buffers, region_budget() / 8, error) &&
           rows_init(catalog, slots + 1, error) &&
           columns_init(&catalog->columns, buffers, error) && rows_prepare(catalog, 0, error) &&
           progress_init(&catalog->progress, buffers, error) &&
           region_reserve(&catalog->entries, sizeof(struct entry) * entries, error) &&
           timers_init(&catalog->schedule, entries, error) &&
           timers_init(&catalog->forgetting, entries, error);
}

static void take_present_mapping(struct catalog *catalog)
{
    const char *mapping = catalog->settings.mapping;
    if (!mapping)
        return;
    catalog->first_mapping.hash = hash_seeded(mapping, strlen(mapping), 0) | 1;
    snprintf(catalog->first_mapping.start, sizeof catalog->first_mapping.start, "%s", mapping);
    warnings_clear(&catalog->warnings, WARNING_MAPPING_CHANGED);
}

struct catalog *catalog_create(struct catalog_settings settings, struct error *error)
{
    struct catalog *catalog = memory_zeroed(sizeof *catalog, error);
    if (!catalog)
        return NULL;
    catalog->settings = settings;
    if (settings.shard.count == 0)
        catalog->settings.shard.count = 1;
    catalog->memory_limit = settings.memory_limit;
    catalog->free_entry = NONE;
    catalog->watermark = TIME_ALWAYS;
    ef_tuner_init(&catalog->ef_tuner);
    rejects_init(&catalog->rejects);
    warnings_init(&catalog->warnings, settings.ignored_warnings);
    take_present_mapping(catalog);
    if (!reserve(catalog, error)) {
        catalog_destroy(catalog);
        return NULL;
    }
    catalog->context.graph = catalog->graph;
    catalog->context.window = settings.ordering_window;
    catalog->context.limbo = &catalog->limbo;
    catalog->context.targetings = &catalog->targetings;
    catalog->targetings.field =
        settings.targeting_field && *settings.targeting_field ? settings.targeting_field : NULL;
    catalog_publish(catalog);
    return catalog;
}

void catalog_destroy(struct catalog *catalog)
{
    if (!catalog)
        return;
    for (uint32_t entry = 0; entry < catalog->entry_count; entry++) {
        item_drop(&catalog->limbo, item_or_marker_of(catalog, entry));
        history_free(&catalog->limbo, entry_of(catalog, entry)->history);
    }
    rows_release(catalog);
    item_limbo_reclaim(&catalog->limbo);
    item_limbo_reclaim(&catalog->limbo);
    item_limbo_free(&catalog->limbo, SIZE_MAX);
    history_context_release(&catalog->context);
    mixed_types_clear(&catalog->content_warnings.mixed_types);
    timers_release(&catalog->forgetting);
    timers_release(&catalog->schedule);
    region_release(&catalog->entries);
    samples_release(&catalog->samples);
    samples_release(&catalog->learning.samples);
    postings_release(&catalog->postings);
    columns_release(&catalog->columns);
    progress_release(&catalog->progress);
    mirror_release(&catalog->counts);
    mirror_release(&catalog->by_slot);
    mirror_release(&catalog->by_entry);
    table_release(&catalog->ids);
    graph_destroy(catalog->graph);
    pool_stop(catalog->pool);
    buffers_destroy(catalog->buffers);
    rejects_release(&catalog->rejects);
    warnings_release(&catalog->warnings);
    free(catalog);
}

void catalog_clear(struct catalog *catalog)
{
    assert(!catalog->save);
    postings_clear(&catalog->postings);
    warnings_clear(&catalog->warnings, WARNING_INDEX_INCOMPLETE);
    for (uint32_t join = 0; join < catalog->joins.count; join++)
        join_table_clear_index(&catalog->joins.tables[join]);
    for (uint32_t entry = 0; entry < catalog->entry_count; entry++) {
        if (entry_of(catalog, entry)->history) {
            history_free(&catalog->limbo, entry_of(catalog, entry)->history);
            entry_close(catalog, entry);
        }
    }
    for (uint32_t join = 0; join < catalog->joins.count; join++)
        rows_clear(catalog, join);
    mixed_types_clear(&catalog->content_warnings.mixed_types);
    catalog->heap_bytes = 0;
    catalog->entries_to_review = 0;
    catalog->slots_on_huge_pages = 0;
    catalog->watermark = TIME_ALWAYS;
    graph_clear(catalog->graph);
    progress_clear(&catalog->progress);
    for (enum warning warning = ITEM_WARNINGS; warning < SAVED_WARNINGS; warning++)
        warnings_clear(&catalog->warnings, warning);
    take_present_mapping(catalog);
}

static size_t bytes_in_use(const struct catalog *catalog)
{
    return graph_bytes(catalog->graph) + catalog->heap_bytes + catalog->targetings.bytes +
           rows_bytes(catalog) + postings_bytes(&catalog->postings) +
           (size_t)catalog->ids.count * TYPICAL_BYTES_PER_ID;
}

bool catalog_has_room(const struct catalog *catalog)
{
    size_t limit = catalog->memory_limit;
    return !limit || bytes_in_use(catalog) < limit;
}

static bool change_entry(struct catalog *catalog, const struct event *event, int64_t now,
                         struct outcome *outcome, struct error *error)
{
    uint32_t entry = entry_find(catalog, &event->id);
    size_t before = entry == NONE ? 0 : entry_heap_bytes(catalog, entry);
    if (entry == NONE)
        entry = entry_open(catalog, &event->id, 1, error);
    if (entry == NONE)
        return false;
    entry_will_change(catalog, entry);
    struct history **history = &entry_of(catalog, entry)->history;
    struct moment moment = {now, catalog->watermark};
    struct elsewhere elsewhere =
        entry_look_elsewhere(entry_of(catalog, entry), item_of(catalog, entry), event);
    bool ok = history_add(&catalog->context, history, event, moment, outcome, error);
    if (ok) {
        if (!(event->partition & PARTITION_READ_AHEAD))
            entry_of(catalog, entry)->has_blocked_event = false;
        entry_update_warnings(catalog, entry_of(catalog, entry), event, elsewhere, outcome->effect);
        entry_warn_of_overwriting(catalog, event, elsewhere, outcome->item, now);
        entry_replace_item(catalog, entry, outcome->item);
        entry_place(catalog, entry, now);
    }
    catalog->heap_bytes += entry_heap_bytes(catalog, entry) - before;
    if (!ok && history_latest(*history) == TIME_ALWAYS && !item_of(catalog, entry))
        entry_forget(catalog, entry);
    return ok;
}

bool catalog_apply(struct catalog *catalog, const struct event *event, int64_t now,
                   struct error *error)
{
    if (event->op != OP_EXPIRE && !catalog_has_room(catalog))
        return FAIL(error, ERROR_OUT_OF_MEMORY, "the catalog has reached memory.limit");
    struct outcome outcome;
    if (!mirror_grow(&catalog->by_slot, graph_slots(catalog->graph) + 1, error) ||
        !rows_prepare(catalog, graph_slots(catalog->graph) + 1, error) ||
        !postings_prepare(&catalog->postings, event->metadata.length, error) ||
        !change_entry(catalog, event, now, &outcome, error))
        return false;
    if (outcome.effect == EFFECT_NO_ITEM)
        return FAIL(error, ERROR_UNKNOWN_ITEM,
                    "update for \"%.*s\", which is unknown or has expired", (int)event->id.length,
                    event->id.bytes);
    counter_add(&catalog->counters.events[outcome.upsert_activated ? OP_ACTIVATE : event->op], 1);
    counter_add(&catalog->counters.outdated, outcome.effect == EFFECT_OUTDATED);
    return true;
}

/* An entry needs an event. An empty update from before all others can change no item. */
static uint32_t remember_id(struct catalog *catalog, const struct event *reject, int64_t now)
{
    struct event empty = {.op = OP_UPDATE, .id = reject->id, .partition = reject->partition};
    struct outcome outcome;
    struct error error;
    if (!catalog_has_room(catalog) || !change_entry(catalog, &empty, now, &outcome, &error))
        return NONE;
    return entry_find(catalog, &reject->id);
}

void catalog_note_reject(struct catalog *catalog, const struct event *reject, const char *cause,
                         int64_t now)
{
    uint32_t entry = entry_find(catalog, &reject->id);
    bool has_item = entry != NONE && entry_of(catalog, entry)->state != ID_REMEMBERED;
    if (!has_item && !reject->is_compacted)
        return;
    if (entry == NONE)
        entry = remember_id(catalog, reject, now);
    if (entry == NONE)
        return;
    entry_will_change(catalog, entry);
    entry_warn_of_reject(catalog, entry_of(catalog, entry), reject, cause);
    entry_place(catalog, entry, now);
}

bool catalog_expire_all(struct catalog *catalog, struct event expiry, int64_t now,
                        struct error *error)
{
    for (uint32_t entry = 0; entry < catalog->entry_count; entry++) {
        const struct item *item = item_of(catalog, entry);
        if (!item)
            continue;
        expiry.id.length = item->id_length;
        memcpy(expiry.id.bytes, item->id, item->id_length);
        if (!catalog_apply(catalog, &expiry, now, error))
            return false;
    }
    return true;
}

bool catalog_apply_row(struct catalog *catalog, uint32_t join, const struct event *event,
                       int64_t offset, struct error *error)
{
    size_t limit = catalog->memory_limit;
    enum room room = ROOM_FOR_ALL;
    if (!catalog_has_room(catalog))
        room = bytes_in_use(catalog) < limit + limit / LIMIT_PER_OVERRUN ? ROOM_FOR_CHANGES
                                                                         : ROOM_FOR_NONE;
    return rows_apply(catalog, join, event, offset, room, error);
}

void catalog_clear_rows(struct catalog *catalog, uint32_t join)
{
    rows_clear(catalog, join);
}

bool catalog_has_event_from(const struct catalog *catalog, const struct id *id, uint32_t partition)
{
    uint32_t entry = entry_find(catalog, id);
    const struct history *history = entry == NONE ? NULL : entry_of(catalog, entry)->history;
    for (size_t i = 0; history && i < history->count; i++)
        if (same_partition(history->changes[i].partition, partition))
            return true;
    return false;
}

void catalog_read_ahead(struct catalog *catalog, struct event event, int64_t now)
{
    uint32_t entry = entry_find(catalog, &event.id);
    if (entry == NONE)
        return;
    struct outcome outcome;
    struct error error;
    event.partition |= PARTITION_READ_AHEAD;
    if (event.op != OP_EXPIRE || !change_entry(catalog, &event, now, &outcome, &error))
        entry_of(catalog, entry)->has_blocked_event = true;
}

void catalog_forget_expired(struct catalog *catalog, int64_t seen_until)
{
    catalog->forget_before = seen_until - catalog->settings.ordering_window;
    if (!catalog->entries_to_review)
        catalog->entries_to_review = catalog->entry_count;
}

static bool forget_some_expired(struct catalog *catalog)
{
    bool any = catalog->entries_to_review > 0;
    for (int i = 0; i < ENTRIES_PER_STEP && catalog->entries_to_review > 0; i++) {
        uint32_t index = --catalog->entries_to_review;
        const struct entry *entry = entry_of(catalog, index);
        if (entry->state != ID_REMEMBERED || entry->has_blocked_event)
            continue;
        const struct item *item = item_of(catalog, index);
        if (item && item->expires_at < catalog->forget_before &&
            history_latest(entry->history) < catalog->forget_before)
            entry_forget(catalog, index);
    }
    return any;
}

static bool run_schedule(struct catalog *catalog, int64_t now)
{
    if (timers_earliest(&catalog->schedule) > now)
        return false;
    entry_place(catalog, timers_first(&catalog->schedule), now);
    return true;
}

/* An item that has started or expired has no timer left to undo that. So when the clock is set
 * back, every entry is placed again. */
static bool follow_clock_back(struct catalog *catalog, int64_t now)
{
    if (now < catalog->placed_at) {
        catalog->placed_at = now;
        catalog->entries_to_place = catalog->entry_count;
    }
    if (catalog->entries_to_place == 0)
        return false;
    uint32_t index = --catalog->entries_to_place;
    if (entry_of(catalog, index)->history)
        entry_place(catalog, index, now);
    return true;
}

static bool forget_oldest(struct catalog *catalog)
{
    if (timers_earliest(&catalog->forgetting) >= catalog->watermark)
        return false;
    entry_forget(catalog, timers_first(&catalog->forgetting));
    return true;
}

/* A query reads items at random, and malloc() gives small pages, which cost a TLB miss each. So the
 * heap is given huge pages some way behind its growing end. Later items reuse that memory. */
static bool move_items_to_huge_pages(struct catalog *catalog)
{
    enum { STRIDE = 256, LAG = 16384 }; /* in slots; the items of the second fill a huge page */
    const struct view *back = buffers_back(catalog->buffers);
    uint32_t slot = catalog->slots_on_huge_pages;
    if (slot + LAG >= graph_shown(catalog->graph, back).count)
        return false;
    const struct item *item = item_in(back, &catalog->by_slot, slot);
    const struct item *earlier = slot ? item_in(back, &catalog->by_slot, slot - STRIDE) : NULL;
    if (item && (uintptr_t)item / HUGE_PAGE != (uintptr_t)earlier / HUGE_PAGE)
        memory_use_huge_page(item);
    catalog->slots_on_huge_pages += STRIDE;
    return true;
}

int64_t catalog_maintain(struct catalog *catalog, int64_t now, int64_t budget)
{
    int64_t deadline = clock_steady() + budget;
    int64_t event_time = progress_event_time(&catalog->progress, now);
    catalog->watermark =
        event_time == TIME_ALWAYS ? TIME_ALWAYS : event_time - catalog->settings.ordering_window;
    warnings_let_lapse(&catalog->warnings, now);
    if (!postings_complete(&catalog->postings, buffers_back(catalog->buffers)))
        warnings_raise(&catalog->warnings, WARNING_INDEX_INCOMPLETE,
                       "Memory ran out while the metadata index grew");
    for (;;) {
        /* Forgetting keeps pace with the rest, so that memory stays level under any load. */
        bool forgot = forget_oldest(catalog) || forget_some_expired(catalog);
        bool placed = follow_clock_back(catalog, now) || run_schedule(catalog, now);
        if (!placed && !columns_work(catalog, now) && !graph_repair(catalog->graph) && !forgot &&
            !move_items_to_huge_pages(catalog))
            break;
        if (clock_steady() >= deadline)
            return now;
    }
    int64_t rest = learning_work(catalog, deadline);
    int64_t due = timers_earliest(&catalog->schedule);
    if (rest != TIME_NEVER && now + rest < due)
        return now + rest;
    return due;
}

/* Whether a quarter of the peak has been freed, in which case the peak starts afresh. */
static bool has_shrunk(size_t *peak, size_t bytes)
{
    if (bytes > *peak)
        *peak = bytes;
    size_t freed = *peak - bytes;
    if (freed < LEAST_TRIMMED_BYTES || freed < *peak / 4)
        return false;
    *peak = bytes;
    return true;
}

/* The vectors, the metadata index and the heap cannot reuse each other's memory, and the limit
 * counts only what is in use. So each gives back what it no longer needs. */
static void trim(struct catalog *catalog)
{
    if (has_shrunk(&catalog->peak_bytes.graph, graph_bytes(catalog->graph)))
        graph_trim(catalog->graph);
    if (has_shrunk(&catalog->peak_bytes.postings, postings_bytes(&catalog->postings)))
        postings_trim(&catalog->postings);
    for (uint32_t join = 0; join < catalog->joins.count; join++) {
        struct join_table *table = &catalog->joins.tables[join];
        if (has_shrunk(&table->peak_index_bytes, postings_bytes(&table->postings)))
            postings_trim(&table->postings);
    }
    size_t heap = catalog->heap_bytes + catalog->limbo.bytes + catalog->targetings.bytes +
                  rows_bytes(catalog);
    if (has_shrunk(&catalog->peak_bytes.heap, heap))
        memory_trim();
}

void catalog_publish(struct catalog *catalog)
{
    graph_link_pending(catalog->graph);
    struct shown shown = graph_shown(catalog->graph, buffers_back(catalog->buffers));
    ef_tuner_note_vertices(&catalog->ef_tuner, shown.vertices);
    item_limbo_free(&catalog->limbo, FREED_PER_PUBLISH);
    progress_review(&catalog->progress);
    rows_review(catalog);
    catalog->counters.bytes = bytes_in_use(catalog);
    uint32_t waiting = graph_repairs_waiting(catalog->graph);
    if (((const struct item_counts *)mirror_get(&catalog->counts, 0))->repairs_waiting != waiting)
        edit_counts(catalog)->repairs_waiting = waiting;
    /* Nothing can be reclaimed while a checkpoint has a snapshot pinned. */
    if (!buffers_edited(catalog->buffers) &&
        (catalog->save || !graph_awaits_reclaim(catalog->graph)))
        return;
    int64_t start = clock_steady();
    if (buffers_publish(catalog->buffers)) {
        graph_reclaim(catalog->graph);
        item_limbo_reclaim(&catalog->limbo);
    }
    histogram_add(&catalog->counters.publish_time, clock_steady() - start);
    trim(catalog);
}

struct progress *catalog_progress(struct catalog *catalog)
{
    return &catalog->progress;
}

struct pool *catalog_pool(struct catalog *catalog)
{
    return catalog->pool;
}

const struct catalog_settings *catalog_settings(const struct catalog *catalog)
{
    return &catalog->settings;
}

void catalog_set_memory_limit(struct catalog *catalog, size_t bytes)
{
    catalog->memory_limit = bytes;
}

void catalog_skip_snapshots(struct catalog *catalog, uint64_t count)
{
    catalog->skipped_snapshots += count;
}

/* A fixed ef is for ten results. Each further result needs about two more. */
static uint32_t default_ef_of(const struct catalog *catalog, struct query_class class, uint32_t k)
{
    uint32_t fixed = catalog->settings.default_ef;
    if (!fixed)
        return ef_at_step(ef_tuner_step(&catalog->ef_tuner, class), k);
    return k > 10 ? fixed + 2 * (k - 10) : fixed;
}

uint32_t catalog_default_ef(const struct catalog *catalog, uint32_t k)
{
    return default_ef_of(catalog, class_of_beam_search(k), k);
}

uint32_t catalog_default_scan_ef(const struct catalog *catalog, const struct formula *formula,
                                 uint32_t k)
{
    return default_ef_of(catalog, class_of_cell_scan(formula, k), k);
}

struct vector_shape catalog_shape(const struct catalog *catalog)
{
    return (struct vector_shape){catalog->settings.graph.dim, catalog->settings.graph.metric};
}

struct rejects *catalog_rejects(struct catalog *catalog)
{
    return &catalog->rejects;
}

struct warnings *catalog_warnings(struct catalog *catalog)
{
    return &catalog->warnings;
}

struct catalog_counters *catalog_counters(struct catalog *catalog)
{
    return &catalog->counters;
}

const struct graph *catalog_graph(const struct catalog *catalog)
{
    return catalog->graph;
}
