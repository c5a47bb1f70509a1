#include "catalog/join/rows.h"

#include <stdlib.h>

#include "base/clock.h"
#include "catalog/filter/path.h"
#include "catalog/filter/terms.h"
#include "catalog/join/table.h"

/* ---- Memory ---- */

bool rows_init(struct catalog *catalog, uint32_t max_slots, struct error *error)
{
    const struct join_list *list = &catalog->settings.joins;
    catalog->back_rows = (struct join_view){&catalog->joins, buffers_back(catalog->buffers)};
    while (catalog->joins.count < list->count) {
        uint32_t join = catalog->joins.count++;
        if (!join_table_init(&catalog->joins.tables[join], &list->items[join], catalog->buffers,
                             max_slots, catalog->max_rows, error))
            return false;
    }
    return true;
}

void rows_release(struct catalog *catalog)
{
    for (uint32_t join = 0; join < catalog->joins.count; join++) {
        struct join_table *table = &catalog->joins.tables[join];
        for (uint32_t number = 0; number < table->capacity; number++)
            item_drop(&catalog->limbo, *(struct item *const *)mirror_get(&table->rows, number));
        join_table_release(table);
    }
    text_free(&catalog->row_scratch);
}

bool rows_prepare(struct catalog *catalog, uint32_t slots, struct error *error)
{
    for (uint32_t join = 0; join < catalog->joins.count; join++) {
        struct join_table *table = &catalog->joins.tables[join];
        if (!join_table_grow(table, slots, error) ||
            !columns_grow_rows(&catalog->columns, table->capacity, error))
            return false;
    }
    return true;
}

size_t rows_bytes(const struct catalog *catalog)
{
    size_t bytes = 0;
    for (uint32_t join = 0; join < catalog->joins.count; join++)
        bytes += join_table_bytes(&catalog->joins.tables[join]);
    for (uint32_t column = 0; column < catalog->columns.count; column++) {
        uint32_t join = catalog->columns.joins[column];
        if (join != NONE)
            bytes += 2 * sizeof(float) * catalog->joins.tables[join].keys.count;
    }
    return bytes;
}

/* A query goes by the items' index to tell whether any index can be trusted. */
static void share_incompleteness(struct catalog *catalog, const struct join_table *table)
{
    if (!postings_complete(&table->postings, catalog->back_rows.view))
        postings_mark_incomplete(&catalog->postings);
}

/* ---- Items ---- */

static bool hides_field(const struct catalog *catalog, uint32_t join, const struct item *item)
{
    struct metadata rest = item ? item_metadata(item) : (struct metadata){0};
    for (struct pair pair; (pair = metadata_take(&rest)).key;)
        if (join_of_path(&catalog->back_rows, pair.key) == join)
            return true;
    return false;
}

static uint32_t number_named_by(struct catalog *catalog, uint32_t join, const struct item *item)
{
    struct join_table *table = &catalog->joins.tables[join];
    struct id key;
    if (!join_read_key(&table->join, item, &key))
        return NO_KEY;
    uint32_t number = join_table_find(table, &key);
    if (number != NONE)
        return number;
    number = join_table_take_number(table, &key);
    columns_put_row(catalog, join, number);
    return number;
}

static void set_member(struct catalog *catalog, uint32_t join, uint32_t number, uint32_t slot,
                       bool is_member)
{
    struct join_table *table = &catalog->joins.tables[join];
    struct row_key *facts = key_facts_of(table, number);
    uint32_t step = is_member ? 1 : UINT32_MAX;
    postings_set(&catalog->postings, term_for_row(join, number), slot, is_member);
    facts->items += step;
    if (row_in(table, catalog->back_rows.view, number) != table->absent)
        table->matched += step;
    if (is_member)
        facts->latest_slot = slot;
    else
        join_table_free_if_unused(table, number);
}

void rows_change_item(struct catalog *catalog, uint32_t slot, const struct item *old,
                      const struct item *new)
{
    for (uint32_t join = 0; join < catalog->joins.count; join++) {
        struct join_table *table = &catalog->joins.tables[join];
        table->hiding +=
            (uint32_t)hides_field(catalog, join, new) - hides_field(catalog, join, old);
        uint32_t before = old ? row_number_in(table, catalog->back_rows.view, slot) : NONE;
        uint32_t after = new ? number_named_by(catalog, join, new) : NONE;
        if (before == after)
            continue;
        if (new)
            set_member(catalog, join, after, slot, true);
        if (old)
            set_member(catalog, join, before, slot, false);
        *(uint32_t *)mirror_edit(&table->row_of_slot, slot) = new ? after : NO_KEY;
        share_incompleteness(catalog, table);
    }
}

/* ---- Rows ---- */

static bool take_value(const void *context, const char *value)
{
    *(const char **)context = value;
    return true;
}

/* The scratch text has the join's name and the row's object, each with a NUL after it. */
static struct item *create_row(struct catalog *catalog, const struct id *key,
                               struct item_fields fields, struct error *error)
{
    const struct text *pair = &catalog->row_scratch;
    if (pair->failed) {
        (void)FAIL_MEMORY(error);
        return NULL;
    }
    fields.metadata = (struct metadata){pair->bytes, pair->length};
    const char *field = catalog->targetings.field, *value = NULL;
    const char *object = pair->bytes + strlen(pair->bytes) + 1;
    struct targeting *targeting = NULL;
    if (field && path_any_in_object(object, field, take_value, (const void *)&value)) {
        char *text = strndup(value, (size_t)(value_end(value) - value));
        bool ok = text ? targeting_acquire(&catalog->targetings, text, &targeting, error)
                       : FAIL_MEMORY(error);
        free(text);
        if (!ok)
            return NULL;
    }
    return item_create_with(key->bytes, key->length, fields, targeting, error);
}

static struct text *begin_pair(struct catalog *catalog, const struct join_table *table)
{
    text_clear(&catalog->row_scratch);
    text_append(&catalog->row_scratch, table->join.name, table->name_length + 1);
    return &catalog->row_scratch;
}

static unsigned warnings_of(const struct item *row)
{
    return row && row->slot & ROW_IS_INCOMPLETE ? 1U << WARNING_INCOMPLETE_ROW : 0;
}

/* Takes the caller's reference to the row, which may be NULL. */
static void replace_row(struct catalog *catalog, uint32_t join, uint32_t number, struct item *row)
{
    struct join_table *table = &catalog->joins.tables[join];
    struct item *old = join_table_replace(table, number, row);
    share_incompleteness(catalog, table);
    warnings_count_item(&catalog->warnings, warnings_of(old), warnings_of(row));
    content_warnings_change(&catalog->content_warnings, table->join.name, old, row,
                            &catalog->warnings);
    item_drop(&catalog->limbo, old);
    columns_put_row(catalog, join, number);
}

static struct item *row_of_event(struct catalog *catalog, const struct join_table *table,
                                 const struct event *event, uint32_t notes, struct error *error)
{
    struct text *pair = begin_pair(catalog, table);
    metadata_write_json(pair, event->metadata);
    text_append(pair, "", 1);
    const char *oddity = event->warnings[WARNING_INCOMPLETE_ROW];
    if (oddity) {
        notes |= ROW_IS_INCOMPLETE;
        warnings_raise(&catalog->warnings, WARNING_INCOMPLETE_ROW,
                       "The row \"%.*s\" of the join %s %s", (int)event->id.length, event->id.bytes,
                       table->join.name, oddity);
    }
    struct item_fields fields = {event->starts_at, event->expires_at, notes};
    return create_row(catalog, &event->id, fields, error);
}

/* What a row's `slot` is to hold after the event. `old` may be the absent row. */
static uint32_t notes_after(const struct join_table *table, const struct item *old,
                            const struct event *event)
{
    uint32_t partition = event->partition & ROW_PARTITION;
    if (old == table->absent)
        return partition;
    if ((old->slot & ROW_PARTITION) != partition)
        return partition | ROW_HAD_OTHER_PARTITION;
    return partition | (old->slot & ROW_HAD_OTHER_PARTITION);
}

/* Offsets begin again in another partition or a new log, so the timestamps must agree. */
static bool is_superseded(const struct row_key *facts, const struct event *event, int64_t offset)
{
    return offset + 1 < facts->read_ahead_to && event->timestamp <= facts->read_ahead_timestamp;
}

static bool fits(const struct join_table *table, const struct item *old, const struct event *event,
                 enum room room)
{
    if (event->op == OP_EXPIRE || room == ROOM_FOR_ALL)
        return true;
    if (old == table->absent)
        return false;
    return room == ROOM_FOR_CHANGES || event->metadata.length <= old->metadata_length;
}

static void set_read_ahead(struct join_table *table, uint32_t number, int64_t to)
{
    struct row_key *facts = key_facts_of(table, number);
    table->kept += (uint32_t)(to != 0) - (facts->read_ahead_to != 0);
    facts->read_ahead_to = to;
}

bool rows_apply(struct catalog *catalog, uint32_t join, const struct event *event, int64_t offset,
                enum room room, struct error *error)
{
    struct join_table *table = &catalog->joins.tables[join];
    uint32_t number = join_table_find(table, &event->id);
    bool is_removal = event->op == OP_EXPIRE, is_ahead = event->partition & PARTITION_READ_AHEAD;
    if (number != NONE && is_superseded(key_facts_of(table, number), event, offset))
        return true;
    const struct item *old =
        number == NONE ? table->absent : row_in(table, catalog->back_rows.view, number);
    if (old == table->absent && (is_ahead || (is_removal && number == NONE)))
        return true;
    if (!fits(table, old, event, room))
        return FAIL(error, ERROR_OUT_OF_MEMORY, "the catalog has reached memory.limit");

    uint32_t notes = notes_after(table, old, event);
    struct item *row = NULL;
    if (!is_removal) {
        if (!rows_prepare(catalog, graph_slots(catalog->graph) + 1, error) ||
            !postings_prepare(&table->postings, event->metadata.length, error))
            return false;
        row = row_of_event(catalog, table, event, notes, error);
        if (!row)
            return false;
    }
    /* No row is left to remember it by, so the warning stays for as long as the process. */
    if (is_removal && notes & ROW_HAD_OTHER_PARTITION)
        table->with_other_partition++;
    if (number == NONE)
        number = join_table_take_number(table, &event->id);
    replace_row(catalog, join, number, row);
    set_read_ahead(table, number, is_ahead ? offset + 1 : 0);
    key_facts_of(table, number)->read_ahead_timestamp = event->timestamp;
    join_table_free_if_unused(table, number);
    return true;
}

bool rows_restore(struct catalog *catalog, uint32_t join, const struct id *key,
                  struct item_fields fields, struct error *error)
{
    struct join_table *table = &catalog->joins.tables[join];
    uint32_t number = join_table_find(table, key); /* which items may have named already */
    if (number != NONE && row_in(table, catalog->back_rows.view, number) != table->absent)
        return FAIL(error, ERROR_DAMAGED, "a row is there twice");
    if (!rows_prepare(catalog, graph_slots(catalog->graph) + 1, error))
        return false;
    struct text *pair = begin_pair(catalog, table);
    text_append(pair, fields.metadata.bytes, fields.metadata.length);
    text_append(pair, "", 1);
    struct item *row = create_row(catalog, key, fields, error);
    if (!row)
        return false;
    if (number == NONE)
        number = join_table_take_number(table, key);
    replace_row(catalog, join, number, row);
    return true;
}

/* A record that was read ahead comes after the truncation, so its key may be passed over no more.
 */
void rows_clear(struct catalog *catalog, uint32_t join)
{
    struct join_table *table = &catalog->joins.tables[join];
    const struct view *back = catalog->back_rows.view;
    for (uint32_t number = 0; number < row_counts_in(table, back)->numbers; number++) {
        if (row_in(table, back, number) == table->absent &&
            !key_facts_of(table, number)->read_ahead_to)
            continue;
        replace_row(catalog, join, number, NULL);
        set_read_ahead(table, number, 0);
        join_table_free_if_unused(table, number);
    }
    table->with_other_partition = 0;
}

/* ---- Warnings ---- */

/* The rest of the cause, after the join's name; or NULL if the join gives none. */
static const char *cause_in(const struct catalog *catalog, const struct join_table *table,
                            enum warning warning)
{
    const struct view *back = catalog->back_rows.view;
    const struct row_counts *counts = row_counts_in(table, back);
    if (warning == WARNING_JOIN_HIDES_FIELD)
        return table->hiding ? "hides a field of that name, which some items have" : NULL;
    if (warning == WARNING_KEY_IN_TWO_PARTITIONS)
        return table->with_other_partition ? "has had records of one key in two partitions" : NULL;
    if (warning == WARNING_TARGETING_IN_OPTIONAL_JOIN)
        return counts->with_targeting && !table->join.is_required
                   ? "is not required, and some of its rows have targeting"
                   : NULL;
    bool has_items = graph_shown(catalog->graph, back).count > 0;
    if (!progress_summary(&catalog->progress)->ready || !has_items || table->matched)
        return NULL;
    if (counts->rows == 0)
        return "has no rows";
    if (key_facts_of(table, NO_KEY)->items == graph_shown(catalog->graph, back).count)
        return "finds no item with a string or an integer in the field that it is on";
    return "has rows, but none whose key an item names";
}

void rows_review(struct catalog *catalog)
{
    static const enum warning kinds[] = {WARNING_JOIN_MATCHES_NOTHING, WARNING_JOIN_HIDES_FIELD,
                                         WARNING_KEY_IN_TWO_PARTITIONS,
                                         WARNING_TARGETING_IN_OPTIONAL_JOIN};
    for (size_t i = 0; catalog->joins.count && i < COUNT_OF(kinds); i++) {
        const struct join_table *table = catalog->joins.tables;
        const struct join_table *end = table + catalog->joins.count;
        while (table < end && !cause_in(catalog, table, kinds[i]))
            table++;
        if (table < end)
            warnings_raise(&catalog->warnings, kinds[i], "The join %s %s", table->join.name,
                           cause_in(catalog, table, kinds[i]));
        else
            warnings_clear(&catalog->warnings, kinds[i]);
    }
}
