#include "catalog/rank/columns.h"

#include <float.h>
#include <math.h>

#include "base/clock.h"
#include "base/memory.h"
#include "catalog/join/table.h"
#include "catalog/layout.h"

enum { SLOTS_PER_STEP = 256, SLOTS_AHEAD = 8, BYTES_PER_VALUE = 16 };

/* A column is reused after the first of these if there is no room for another. After the second it
 * is reused in any case, since its memory is never given back. */
#define IDLE_BEFORE_REUSE MINUTE
#define IDLE_FOR_GOOD HOUR

/* Queries must not take the room that events need. */
#define SHARE_OF_LIMIT 0.95

bool columns_init(struct columns *columns, struct buffers *buffers, struct error *error)
{
    return mirror_init(&columns->hashes, buffers, MAX_COLUMNS * sizeof(uint64_t), 1, error) &&
           mirror_grow(&columns->hashes, 1, error);
}

void columns_release(struct columns *columns)
{
    mirror_release(&columns->hashes);
    for (uint32_t column = 0; column < MAX_COLUMNS; column++)
        mirror_release(&columns->storage[column].by_row);
}

float column_value(double value)
{
    if (isnan(value))
        return NAN;
    float rounded = (float)fmax(-FLT_MAX, fmin(value, FLT_MAX));
    if (rounded == value)
        return rounded;
    uint32_t bits;
    memcpy(&bits, &rounded, sizeof bits);
    if (fabsf(rounded) > fabs(value))
        bits--;
    bits |= 1;
    memcpy(&rounded, &bits, sizeof rounded);
    return rounded;
}

static struct item_input input_named(const struct column_name *name)
{
    return (struct item_input){name->kind, name->path};
}

static uint32_t find_hash(const uint64_t *hashes, uint64_t hash)
{
    for (uint32_t column = 0; column < MAX_COLUMNS; column++)
        if (hashes[column] == hash)
            return column;
    return NONE;
}

/* The join from whose rows the input is read, or NONE. */
static uint32_t join_of_input(const struct join_view *rows, struct item_input input)
{
    return input.kind == INPUT_ROW_NUMBER ? NONE : join_of_path(rows, input.path);
}

uint32_t join_by_row(const struct join_view *rows, struct item_input input)
{
    uint32_t join = join_of_input(rows, input);
    return join == NONE || join_is_by_id(&rows->joins->tables[join].join) ? NONE : join;
}

/* ---- The writer ---- */

bool columns_grow_rows(struct columns *columns, uint32_t capacity, struct error *error)
{
    if (capacity <= columns->row_capacity)
        return true;
    for (uint32_t column = 0; column < MAX_COLUMNS; column++) {
        struct mirror *by_row = &columns->storage[column].by_row;
        if (by_row->back && !mirror_grow(by_row, capacity, error))
            return false;
    }
    columns->row_capacity = capacity;
    return true;
}

static float value_in_row(const struct catalog *catalog, uint32_t column, uint32_t join,
                          uint32_t number)
{
    const struct item *row = row_in(&catalog->joins.tables[join], catalog->back_rows.view, number);
    struct item_input input = input_named(&catalog->columns.names[column]);
    return column_value(input_read(input, (struct joined_item){row}));
}

static void put_row_value(struct catalog *catalog, uint32_t column, uint32_t number)
{
    struct columns *columns = &catalog->columns;
    float value = value_in_row(catalog, column, columns->joins[column], number);
    *(float *)mirror_edit(&columns->storage[column].by_row, number) = value;
}

void columns_put_row(struct catalog *catalog, uint32_t join, uint32_t number)
{
    const struct columns *columns = &catalog->columns;
    const struct row_key *facts = key_facts_of(&catalog->joins.tables[join], number);
    for (uint32_t column = 0; column < columns->count; column++) {
        if (join_of_input(&catalog->back_rows, input_named(&columns->names[column])) != join)
            continue;
        if (columns->joins[column] != NONE)
            put_row_value(catalog, column, number);
        else if (facts->items) /* the join is by id, so the row has only that one */
            graph_set_value(catalog->graph, columns->storage[column].in_graph, facts->latest_slot,
                            value_in_row(catalog, column, join, number));
    }
}

static void put_value(struct catalog *catalog, uint32_t column, const struct item *item)
{
    const struct columns *columns = &catalog->columns;
    struct joined_item joined = {item, catalog->joins.count ? &catalog->back_rows : NULL};
    double value = input_read(input_named(&columns->names[column]), joined);
    graph_set_value(catalog->graph, columns->storage[column].in_graph, item->slot,
                    column_value(value));
}

void columns_put(struct catalog *catalog, const struct item *item)
{
    for (uint32_t column = 0; column < catalog->columns.count; column++)
        if (catalog->columns.joins[column] == NONE)
            put_value(catalog, column, item);
}

static void set_hash(struct columns *columns, uint32_t column, uint64_t hash)
{
    ((uint64_t *)mirror_edit(&columns->hashes, 0))[column] = hash;
}

/* Each of these returns whether the column is now full. */
static bool fill_some_slots(struct catalog *catalog)
{
    struct columns *columns = &catalog->columns;
    const struct view *back = buffers_back(catalog->buffers);
    uint32_t slots = graph_slots(catalog->graph);
    for (int i = 0; i < SLOTS_PER_STEP && columns->next < slots; i++, columns->next++) {
        if (columns->next + SLOTS_AHEAD < slots)
            __builtin_prefetch(item_in(back, &catalog->by_slot, columns->next + SLOTS_AHEAD));
        const struct item *item = item_in(back, &catalog->by_slot, columns->next);
        if (item)
            put_value(catalog, columns->filling, item);
    }
    return columns->next >= slots;
}

static bool fill_some_rows(struct catalog *catalog)
{
    struct columns *columns = &catalog->columns;
    const struct join_table *table = &catalog->joins.tables[columns->joins[columns->filling]];
    uint32_t numbers = row_counts_in(table, catalog->back_rows.view)->numbers;
    for (int i = 0; i < SLOTS_PER_STEP && columns->next < numbers; i++, columns->next++)
        put_row_value(catalog, columns->filling, columns->next);
    return columns->next >= numbers;
}

static void fill_some(struct catalog *catalog, int64_t now)
{
    struct columns *columns = &catalog->columns;
    bool goes_by_slots = columns->joins[columns->filling] == NONE;
    if (!(goes_by_slots ? fill_some_slots(catalog) : fill_some_rows(catalog)))
        return;
    set_hash(columns, columns->filling, input_hash(input_named(&columns->names[columns->filling])));
    columns->used_at[columns->filling] = now;
    columns->is_filling = false;
}

static bool has_room_for_column(struct catalog *catalog)
{
    double bytes =
        (double)catalog->counters.bytes + (double)graph_slots(catalog->graph) * BYTES_PER_VALUE;
    size_t limit = catalog->memory_limit;
    return !limit || bytes < SHARE_OF_LIMIT * (double)limit;
}

/* Returns whether the column has, or has now been given, storage by slots or by that join's rows.
 */
static bool ensure_storage(struct catalog *catalog, uint32_t column, uint32_t join)
{
    if (column == NONE)
        return false;
    struct columns *columns = &catalog->columns;
    struct column_storage *storage = &columns->storage[column];
    struct error error;
    if (join != NONE)
        return (storage->by_row.back || has_room_for_column(catalog)) &&
               mirror_init_once(&storage->by_row, catalog->buffers, sizeof(float),
                                catalog->max_rows, &error) &&
               mirror_grow(&storage->by_row, columns->row_capacity, &error);
    if (!storage->is_in_graph && has_room_for_column(catalog) &&
        graph_add_column(catalog->graph, &error)) {
        storage->in_graph = columns->count_in_graph++;
        storage->is_in_graph = true;
    }
    return storage->is_in_graph;
}

/* Returns NONE if each has been used since then. */
static uint32_t idlest_column(const struct columns *columns, int64_t used_before)
{
    uint32_t idlest = NONE;
    for (uint32_t column = 0; column < columns->count; column++) {
        if (columns->used_at[column] < used_before) {
            used_before = columns->used_at[column];
            idlest = column;
        }
    }
    return idlest;
}

/* Returns NONE if there is neither an idle column nor room for another. */
static uint32_t take_column(struct catalog *catalog, uint32_t join, int64_t now)
{
    struct columns *columns = &catalog->columns;
    uint32_t unused = idlest_column(columns, now - IDLE_FOR_GOOD);
    if (ensure_storage(catalog, unused, join))
        return unused;
    if (columns->count < MAX_COLUMNS && ensure_storage(catalog, columns->count, join))
        return columns->count++;
    uint32_t idle = idlest_column(columns, now - IDLE_BEFORE_REUSE);
    return ensure_storage(catalog, idle, join) ? idle : NONE;
}

static void begin_filling(struct catalog *catalog, const struct column_name *name, int64_t now)
{
    struct columns *columns = &catalog->columns;
    uint32_t join = join_by_row(&catalog->back_rows, input_named(name));
    uint32_t column = take_column(catalog, join, now);
    if (column == NONE) {
        warnings_raise(&catalog->warnings, WARNING_NO_ROOM_FOR_COLUMN,
                       "Queries rank or filter by the field \"%s\", and there is no room for a "
                       "column of it beside the %u in use",
                       name->path, columns->count);
        warnings_renew(&catalog->warnings, WARNING_NO_ROOM_FOR_COLUMN, now);
        return;
    }
    warnings_clear(&catalog->warnings, WARNING_NO_ROOM_FOR_COLUMN);
    set_hash(columns, column, 0);
    columns->names[column] = *name;
    columns->filling = column;
    columns->joins[column] = join;
    columns->next = 0;
    columns->is_filling = true;
}

bool columns_work(struct catalog *catalog, int64_t now)
{
    struct columns *columns = &catalog->columns;
    if (columns->is_filling) {
        fill_some(catalog, now);
        return true;
    }
    for (struct column_request *request = columns->requests;
         request < columns->requests + COLUMN_REQUESTS; request++) {
        if (!request->is_written)
            continue;
        if (find_hash(mirror_get(&columns->hashes, 0), request->hash) == NONE)
            begin_filling(catalog, &request->name, now);
        request->is_written = false;
        request->hash = 0;
        return true;
    }
    return false;
}

/* ---- Readers ---- */

/* If every place is taken, a later query will ask again. */
static void ask_for(struct columns *columns, struct item_input input, uint64_t hash)
{
    for (struct column_request *request = columns->requests;
         request < columns->requests + COLUMN_REQUESTS; request++) {
        uint64_t found = 0;
        if (atomic_compare_exchange_strong(&request->hash, &found, hash)) {
            request->name.kind = input.kind;
            memcpy(request->name.path, input.path, strlen(input.path) + 1);
            request->is_written = true;
            return;
        }
        if (found == hash)
            return;
    }
}

uint32_t columns_find(struct columns *columns, const struct view *view, struct item_input input,
                      int64_t now)
{
    uint64_t hash = input_hash(input);
    uint32_t column = find_hash(view_get(view, &columns->hashes, 0), hash);
    if (column != NONE && llabs(now - columns->used_at[column]) > SECOND)
        columns->used_at[column] = now;
    if (column == NONE && strlen(input.path) <= MAX_INPUT_PATH)
        ask_for(columns, input, hash);
    return column;
}
