#include "catalog/entry.h"

#include "base/clock.h"
#include "base/hash.h"
#include "base/memory.h"
#include "catalog/change.h"
#include "catalog/entry_warnings.h"
#include "catalog/filter/item_terms.h"
#include "catalog/join/rows.h"

/* A scheduled item joins the graph this long before it starts: early enough that a whole campaign
 * is there on time, late enough that next week's items do not slow today's searches. */
#define INSERT_AHEAD (5 * MINUTE)

enum { ITEMS_AHEAD = 4 }; /* that are prefetched */

static void put_in_slot(struct catalog *catalog, uint32_t slot, struct item *item)
{
    const struct item *old = item_in(buffers_back(catalog->buffers), &catalog->by_slot, slot);
    if (old == item)
        return;
    terms_change(&catalog->postings, slot, old, item);
    rows_change_item(catalog, slot, old, item);
    if (item)
        columns_put(catalog, item);
    content_warnings_change(&catalog->content_warnings, NULL, old, item, &catalog->warnings);
    put_item(&catalog->by_slot, slot, item);
}

static bool add_free_entry(struct catalog *catalog, struct error *error)
{
    uint32_t length = catalog->entry_count + 1;
    if (length > catalog->max_entries)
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

uint32_t entry_find(const struct catalog *catalog, const struct id *id)
{
    const struct view *back = buffers_back(catalog->buffers);
    uint32_t entry = table_first(&catalog->ids, back, hash_bytes(id->bytes, id->length));
    while (entry != NONE && !history_has_id(entry_of(catalog, entry)->history, id))
        entry = table_next(&catalog->ids, back, entry);
    return entry;
}

uint32_t entry_open(struct catalog *catalog, const struct id *id, uint16_t changes,
                    struct error *error)
{
    if (catalog->free_entry == NONE && !add_free_entry(catalog, error))
        return NONE;
    struct history *history = history_create(id, changes, error);
    if (!history)
        return NONE;
    uint32_t entry = catalog->free_entry;
    catalog->free_entry = entry_of(catalog, entry)->next_free;
    *entry_of(catalog, entry) = (struct entry){.history = history, .state = ID_REMEMBERED};
    edit_counts(catalog)->ids[ID_REMEMBERED]++;
    table_add(&catalog->ids, hash_bytes(id->bytes, id->length), entry);
    return entry;
}

size_t entry_heap_bytes(const struct catalog *catalog, uint32_t entry)
{
    const struct history *history = entry_of(catalog, entry)->history;
    const struct item *item = item_or_marker_of(catalog, entry);
    for (size_t i = 0; i < history->count; i++)
        item = history->changes[i].item == item ? NULL : item;
    return history_bytes(history) + item_bytes(item);
}

void entry_will_change(struct catalog *catalog, uint32_t entry)
{
    if (catalog->save)
        catalog->before_change(catalog, entry);
}

void entry_forget(struct catalog *catalog, uint32_t entry)
{
    entry_will_change(catalog, entry);
    catalog->heap_bytes -= entry_heap_bytes(catalog, entry);
    history_destroy(&catalog->context, entry_of(catalog, entry)->history);
    entry_close(catalog, entry);
}

void entry_close(struct catalog *catalog, uint32_t entry)
{
    struct item *item = item_of(catalog, entry);
    if (item && entry_of(catalog, entry)->state != ID_REMEMBERED)
        put_in_slot(catalog, item->slot, NULL);
    item_drop(&catalog->limbo, item_or_marker_of(catalog, entry));
    put_item(&catalog->by_entry, entry, NULL);
    timers_set(&catalog->schedule, entry, TIME_NEVER);
    table_remove(&catalog->ids, entry);
    entry_drop_warnings(catalog, entry_of(catalog, entry));
    timers_set(&catalog->forgetting, entry, TIME_NEVER);
    edit_counts(catalog)->ids[entry_of(catalog, entry)->state]--;
    *entry_of(catalog, entry) = (struct entry){.next_free = catalog->free_entry};
    catalog->free_entry = entry;
}

/* ---- The schedule ---- */

static void hide(struct catalog *catalog, const struct item *item)
{
    put_in_slot(catalog, item->slot, NULL);
    graph_hide(catalog->graph, item->slot);
}

static bool belongs_in_graph(const struct item *item, int64_t now)
{
    return item && !item_expired(item, now) && item->starts_at <= now + INSERT_AHEAD;
}

/* In the order of the slots, so that the postings of a common term can be combined as they come. A
 * slot that is wrong is left for the loader to find. */
bool entries_index(struct catalog *catalog, uint32_t slots, int64_t now, struct error *error)
{
    struct item **items = (struct item **)calloc(slots + (size_t)1, sizeof *items);
    struct posting_batch *batch = calloc(1, sizeof *batch);
    if (!items || !batch) {
        free((void *)items);
        free(batch);
        return FAIL_MEMORY(error);
    }
    for (uint32_t entry = 0; entry < catalog->entry_count; entry++) {
        struct item *item = item_of(catalog, entry);
        if (belongs_in_graph(item, now) && item->slot < slots)
            items[item->slot] = item;
    }
    postings_begin_bulk_load(&catalog->postings, batch);
    for (uint32_t slot = 0; slot < slots; slot++) {
        if (slot + ITEMS_AHEAD < slots && items[slot + ITEMS_AHEAD])
            prefetch(items[slot + ITEMS_AHEAD], 2 * (size_t)CACHE_LINE);
        put_in_slot(catalog, slot, items[slot]);
    }
    free((void *)items);
    postings_end_bulk_load(&catalog->postings);
    free(batch);
    return true;
}

void entry_place(struct catalog *catalog, uint32_t index, int64_t now)
{
    struct entry *entry = entry_of(catalog, index);
    struct item *item = item_of(catalog, index);
    if (now > catalog->placed_at)
        catalog->placed_at = now;
    enum id_state state = ID_SCHEDULED;
    if (!item || item_expired(item, now))
        state = ID_REMEMBERED;
    else if (item_active(item, now))
        state = ID_ACTIVE;
    bool in_graph = belongs_in_graph(item, now);
    if (in_graph) {
        put_in_slot(catalog, item->slot, item);
        graph_show(catalog->graph, item->slot);
    } else if (item) {
        hide(catalog, item);
    }

    int64_t next_change = TIME_NEVER, last_relevant = TIME_NEVER;
    if (state == ID_REMEMBERED) {
        last_relevant = history_latest(entry->history);
        if (item && item->expires_at > last_relevant)
            last_relevant = item->expires_at;
        /* Such an id is all that tells of a missing item, so it stays until its next record. */
        if (!item && entry->warnings & 1U << WARNING_LATEST_RECORD_REJECTED)
            last_relevant = TIME_NEVER - 1;
    } else {
        if (state == ID_SCHEDULED)
            next_change = in_graph ? item->starts_at : item->starts_at - INSERT_AHEAD;
        if (item->expires_at < next_change)
            next_change = item->expires_at;
    }
    timers_set(&catalog->schedule, index, next_change);
    timers_set(&catalog->forgetting, index, last_relevant);

    if (state != entry->state) {
        edit_counts(catalog)->ids[entry->state]--;
        edit_counts(catalog)->ids[state]++;
        entry->state = (uint8_t)state;
    }
}

/* It only serves to explain an absence, so it is done without if memory is short. */
static struct item *make_expiry_marker(const struct history *history)
{
    struct item_fields fields = {TIME_ALWAYS, history_expired_at(history), NONE};
    struct error error;
    return fields.expires_at == TIME_NEVER
               ? NULL
               : item_create(id_of(history), history->id_length, fields, NULL, &error);
}

void entry_replace_item(struct catalog *catalog, uint32_t entry, struct item *item)
{
    struct item *old = item_of(catalog, entry);
    if (old && (!item || item->slot != old->slot))
        hide(catalog, old);
    item_drop(&catalog->limbo, item_or_marker_of(catalog, entry));
    put_item(&catalog->by_entry, entry,
             item ? item : make_expiry_marker(entry_of(catalog, entry)->history));
}
