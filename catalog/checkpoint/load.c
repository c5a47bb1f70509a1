#include "catalog/checkpoint/load.h"

#include <stdlib.h>
#include <sys/param.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/thread.h"
#include "catalog/checkpoint/format.h"
#include "catalog/entry.h"
#include "catalog/entry_warnings.h"
#include "catalog/join/rows.h"

#define START_AFRESH "or move the checkpoints away to rebuild from the log"

struct load {
    struct block_reader reader;
    struct stream stream;
    struct header header;
    struct catalog *catalog;
    int64_t now; /* by which the items are placed */
    uint32_t prefaulted_slots;
    struct text metadata;
    uint32_t join_count, joins[MAX_JOINS]; /* for each that is saved, its place now, or NONE */
    struct error *error;
};

/* If the reader has failed, the values are zeros, and its own error stands. */
static bool expect(const struct load *load, bool sound, const char *what)
{
    return !load->reader.failed && (sound || FAIL(load->error, ERROR_DAMAGED, "%s", what));
}

static bool is_moment(int64_t time)
{
    return time == TIME_ALWAYS || (time >= 0 && time < TIME_NEVER);
}

static bool read_header(struct load *load, struct checkpoint_facts *facts)
{
    struct header *header = &load->header;
    facts->version = load->reader.version;
    if (facts->version > FORMAT_VERSION)
        return FAIL(load->error, ERROR_USAGE,
                    "it has format version %u, and this release reads up to %d; "
                    "run a newer release, " START_AFRESH,
                    facts->version, FORMAT_VERSION);
    format_header(load->stream, header);
    bool shape_sound = header->dim >= 1 && header->dim <= MAX_DIM && header->metric <= METRIC_IP &&
                       header->precision <= PRECISION_INT8;
    bool time_sound = header->written_at >= 0 && header->written_at < TIME_NEVER / 2;
    bool counts_sound = header->shard < header->shards && header->topics <= MAX_TOPICS &&
                        header->partitions <= MAX_PARTITIONS;
    if (!expect(load, facts->version > 0 && shape_sound && time_sound && counts_sound,
                "the header is wrong"))
        return false;
    facts->written_at = header->written_at;
    facts->shard = header->shard;
    facts->shards = header->shards;
    for (uint32_t i = 0; i < header->topics; i++) {
        char name[NAME_SIZE];
        format_name(load->stream, name);
        if (!expect(load, i == 0 || strcmp(facts->topics.items[i - 1], name) < 0,
                    "the topics are out of order") ||
            !string_list_add(&facts->topics, name, strlen(name), load->error))
            return false;
    }
    return true;
}

/* The first of `some` that is not among `others`, or NULL. */
static const char *first_missing(const struct string_list *some, const struct string_list *others)
{
    for (size_t i = 0; i < some->count; i++)
        if (!string_list_has(others, some->items[i]))
            return some->items[i];
    return NULL;
}

static bool check_topics(const struct string_list *saved, const struct string_list *given,
                         struct error *error)
{
    const char *dropped = first_missing(saved, given), *added = first_missing(given, saved);
    if (!dropped && !added)
        return true;
    return FAIL(error, ERROR_USAGE,
                "it was written %s the topic %s; give the same --topics, " START_AFRESH,
                dropped ? "with" : "without", dropped ? dropped : added);
}

static bool check_settings(const struct load *load, const struct checkpoint_facts *facts,
                           struct load_settings settings)
{
    const struct header *header = &load->header;
    struct graph_settings given = settings.catalog.graph;
    if (header->dim != given.dim)
        return FAIL(load->error, ERROR_USAGE,
                    "it has %u dimensions, not %zu; give --dim %u, " START_AFRESH, header->dim,
                    given.dim, header->dim);
    if (header->metric != given.metric)
        return FAIL(load->error, ERROR_USAGE,
                    "its metric is not %s; give --metric %s, " START_AFRESH,
                    metric_names[given.metric], metric_names[header->metric]);
    if (header->precision > given.precision)
        return FAIL(load->error, ERROR_USAGE,
                    "its vectors are kept as %s, and %s cannot be got back from that; set "
                    "index.precision to %s, " START_AFRESH,
                    precision_names[header->precision], precision_names[given.precision],
                    precision_names[header->precision]);
    struct shard shard = settings.catalog.shard;
    if (header->shard != shard.index || header->shards != (shard.count ? shard.count : 1))
        return FAIL(load->error, ERROR_USAGE,
                    "it holds shard %u/%u; give --shard %u/%u, " START_AFRESH, header->shard,
                    header->shards, header->shard, header->shards);
    return check_topics(&facts->topics, settings.topics, load->error);
}

/* `counts` has the partitions so far of each topic. With `topics` NULL, it is passed over. */
static bool read_partition(struct load *load, char *const *topics, size_t topic_count,
                           int32_t *counts)
{
    struct progress *progress = &load->catalog->progress;
    struct partition saved = {.end_offset = -1, .ready_offset = -1};
    uint32_t index, topic;
    format_partition(load->stream, &topic, &saved);
    bool is_next = topic < topic_count && saved.number == counts[topic]++;
    bool times_sound = is_moment(saved.latest) && is_moment(saved.lowest[0]) &&
                       is_moment(saved.lowest[1]) &&
                       (is_moment(saved.current_at) || saved.current_at == TIME_NEVER);
    if (!expect(load, is_next && saved.offset >= 0 && times_sound, "a partition is wrong"))
        return false;
    if (!topics)
        return true;
    if (!progress_add(progress, topics[topic], saved.number, &index, load->error))
        return false;
    saved.topic = progress_get(progress, index)->topic;
    *progress_edit(progress, index) = saved;
    return true;
}

static bool read_partitions(struct load *load, const struct string_list *topics)
{
    struct progress *progress = &load->catalog->progress;
    int32_t counts[MAX_TOPICS] = {0};
    progress_edit_summary(progress)->was_ready = load->header.was_ready;
    progress_edit_summary(progress)->origin = load->header.origin;
    for (uint32_t i = 0; i < load->header.partitions; i++)
        if (!read_partition(load, topics->items, topics->count, counts))
            return false;
    return true;
}

/* The join of the settings that has the same table, or NONE. */
static uint32_t find_join(const struct join_list *joins, const struct join_header *saved)
{
    uint32_t join = join_of_topic(joins, saved->topic);
    if (join == joins->count)
        return NONE;
    struct join_header given = join_header_of(&joins->items[join]);
    return given.is_by_id == saved->is_by_id && strcmp(given.key, saved->key) == 0 ? join : NONE;
}

/* A catalog with a join that has never been read must not be served for want of a broker. */
static bool read_join_headers(struct load *load)
{
    const struct join_list *joins = &load->catalog->settings.joins;
    unsigned found = 0;
    for (;; load->join_count++) {
        struct join_header header = {0};
        format_join_header(load->stream, &header);
        if (!*header.topic)
            break;
        uint32_t join = find_join(joins, &header);
        bool is_repeated = join != NONE && found >> join & 1;
        if (!expect(load, load->join_count < MAX_JOINS && !is_repeated, "a join is wrong"))
            return false;
        load->joins[load->join_count] = join;
        found |= join == NONE ? 0 : 1U << join;
        char *topic = header.topic;
        int32_t count = 0;
        for (uint32_t i = 0; i < header.partitions; i++)
            if (!read_partition(load, join == NONE ? NULL : &topic, 1, &count))
                return false;
    }
    if (found != (1U << joins->count) - 1)
        progress_edit_summary(&load->catalog->progress)->was_ready = false;
    return !load->reader.failed;
}

/* A checkpoint that names no mapping is taken to have had the present one. */
static bool read_mapping(struct load *load)
{
    struct mapping_digest saved = {0}, *own = &load->catalog->first_mapping;
    format_mapping(load->stream, &saved.hash, saved.start);
    if (saved.hash && own->hash && saved.hash != own->hash)
        warnings_raise(&load->catalog->warnings, WARNING_MAPPING_CHANGED,
                       "The first records were read with %s, and new ones are read with %s",
                       saved.start, own->start);
    if (saved.hash)
        *own = saved;
    return !load->reader.failed;
}

static bool read_tuning(struct load *load, struct tuning *tuning)
{
    ef_tuner_save(&load->catalog->ef_tuner, tuning->ef_steps); /* for a version that has none */
    format_tuning(load->stream, tuning);
    return !load->reader.failed;
}

/* The graph must be whole, since the steps suit its size. */
static void restore_tuning(struct catalog *catalog, const struct tuning *tuning)
{
    ef_tuner_restore(&catalog->ef_tuner, tuning->ef_steps);
    catalog->learning.learnt.any = tuning->has_learnt;
    catalog->learning.learnt.any_before_restart = tuning->has_learnt;
}

static bool read_warnings(struct load *load)
{
    for (;;) {
        char code[NAME_SIZE] = "", cause[WARNING_CAUSE_SIZE];
        format_warning(load->stream, code, cause);
        if (!*code)
            return !load->reader.failed;
        enum warning warning = warning_named(code);
        if (!expect(load, warning < SAVED_WARNINGS, "a warning is unknown"))
            return false;
        warnings_raise(&load->catalog->warnings, warning, "%s", cause);
    }
}

static struct item *read_item(struct load *load, const struct id *id)
{
    struct item_fields fields = {0};
    format_item(load->stream, &fields, &load->metadata);
    if (!expect(load, !load->reader.failed && metadata_is_packed(fields.metadata),
                "an item's metadata is wrong"))
        return NULL;
    return item_create(id->bytes, id->length, fields, &load->catalog->targetings, load->error);
}

static bool read_change(struct load *load, const struct id *id, struct history *history)
{
    struct change *change = &history->changes[history->count];
    bool has_item;
    format_change(load->stream, change, &has_item);
    bool op_sound =
        change->op < OPS && change->tie_op < OPS && !(has_item && change->op == OP_EXPIRE);
    bool times_sound = change->timestamp >= 0 && change->order_time >= change->timestamp &&
                       is_moment(change->order_time);
    bool upsert_sound = !(change->sets & SETS_EXISTENCE) || change->op != OP_UPDATE ||
                        (has_item && change->sets & SETS_VECTOR);
    if (!expect(load, op_sound && times_sound && upsert_sound, "an event is wrong"))
        return false;
    change->item = has_item ? read_item(load, id) : NULL;
    history->count++;
    bool needs_vector = has_item && (change->op == OP_ACTIVATE || change->sets & SETS_VECTOR);
    return has_item == (change->item != NULL) &&
           expect(load, !needs_vector || slot_in(change) != NONE, "an event lacks its vector");
}

static bool read_entry(struct load *load, const struct id *id, uint16_t count)
{
    struct catalog *catalog = load->catalog;
    if (!expect(load, count > 0, "an id has no events") ||
        !expect(load, entry_find(catalog, id) == NONE, "an id is there twice"))
        return false;
    uint32_t entry = entry_open(catalog, id, count, load->error);
    if (entry == NONE)
        return false;
    struct entry *opened = entry_of(catalog, entry);
    format_entry_notes(load->stream, &opened->warnings, &opened->facts);
    entry_restore_warnings(catalog, opened);
    struct history *history = opened->history;
    while (history->count < count)
        if (!read_change(load, id, history))
            return false;

    history_shrink(&opened->history);
    history = opened->history;
    uint16_t reference;
    format_item_reference(load->stream, &reference);
    if (reference == ITEM_NONE) {
        entry_replace_item(catalog, entry, NULL);
        return !load->reader.failed;
    }
    size_t shared = (size_t)reference - ITEM_FIRST_CHANGE;
    if (!expect(load, reference == ITEM_OWN || (shared < count && history->changes[shared].item),
                "an item is missing"))
        return false;
    struct item *item =
        reference == ITEM_OWN ? read_item(load, id) : item_share(history->changes[shared].item);
    put_item(&catalog->by_entry, entry, item);
    return item && expect(load, item->slot != NONE && history_uses(history, count, item->slot),
                          "an item has a vector that none of its events gave it");
}

static bool read_entries(struct load *load)
{
    for (;;) {
        struct id id;
        uint16_t count = 0;
        format_id(load->stream, &id, &count);
        if (!id.length)
            return !load->reader.failed;
        if (!read_entry(load, &id, count))
            return false;
    }
}

static bool read_slot(struct load *load)
{
    struct vector_shape shape = catalog_shape(load->catalog);
    enum precision saved = load->header.precision, wanted = load->catalog->settings.graph.precision;
    struct serialised_slot serialised = {.row.duplicate = NONE};
    union packed_vector packed;
    float vector[MAX_DIM];
    struct error cause;
    format_slot(load->stream, &serialised, &packed, packed_size(saved, shape.dim));
    bool has_vector = serialised.role != ROLE_FREE && !load->reader.failed;
    if (has_vector)
        vector_unpack(saved, shape.dim, &packed, vector);
    if (!expect(load, !has_vector || vector_check(vector, shape, &cause), "a vector is wrong"))
        return false;
    if (has_vector && wanted != saved)
        vector_pack(wanted, shape.dim, vector, &packed);
    return graph_restore_slot(load->catalog->graph, &serialised, &packed, load->error);
}

static bool read_cells(struct load *load)
{
    struct graph *graph = load->catalog->graph;
    struct serialised_cell serialised;
    struct serialised_member member;
    for (uint32_t cell;;) {
        format_cell(load->stream, &serialised, load->header.dim);
        if (serialised.count == 0 || load->reader.failed)
            return !load->reader.failed;
        if (!graph_restore_cell(graph, &serialised, &cell, load->error))
            return false;
        for (unsigned i = 0; i < serialised.count; i++) {
            format_member(load->stream, &member, load->header.dim);
            if (load->reader.failed || !graph_restore_member(graph, cell, &member, load->error))
                return false;
        }
    }
}

static bool read_rows(struct load *load, uint32_t join)
{
    for (;;) {
        struct id key;
        struct item_fields fields = {0};
        format_key(load->stream, &key);
        if (!key.length)
            return !load->reader.failed;
        format_item(load->stream, &fields, &load->metadata);
        struct metadata object = fields.metadata;
        bool is_text =
            !load->reader.failed && object.length && !memchr(object.bytes, 0, object.length);
        if (!expect(load, is_text, "a row is wrong"))
            return false;
        if (join != NONE && !rows_restore(load->catalog, join, &key, fields, load->error))
            return false;
    }
}

static bool read_tables(struct load *load)
{
    for (uint32_t i = 0; i < load->join_count; i++)
        if (!read_rows(load, load->joins[i]))
            return false;
    return true;
}

/* ---- The order of the steps, and which of them run side by side ---- */

static void prefault_slots(void *graph, uint32_t first, uint32_t end)
{
    graph_prefault(graph, first, end);
}

/* A header is not trusted with more memory than the file's size can account for. */
static bool make_room(struct load *load)
{
    struct catalog *catalog = load->catalog;
    uint32_t slots = load->header.outline.slots;
    struct stat about;
    bool has_size = fstat(load->reader.file, &about) == 0 && S_ISREG(about.st_mode);
    if (!expect(load, !has_size || slots <= about.st_size, "it has too many slots for its size"))
        return false;
    size_t vector_bytes = packed_size(load->header.precision, load->header.dim);
    load->prefaulted_slots =
        has_size ? (uint32_t)MIN(slots, (size_t)about.st_size / vector_bytes) : 0;
    if (!graph_restore_begin(catalog->graph, slots, load->error) ||
        !rows_prepare(catalog, slots + 1, load->error) ||
        !mirror_grow(&catalog->by_slot, slots + 1, load->error) ||
        !table_grow(&catalog->ids, slots, load->error))
        return false;
    table_expect(&catalog->ids, slots);
    return true;
}

/* Zeroing the pages for the vectors takes the kernel about as long as the ids take to read. */
static bool read_entries_while_prefaulting(struct load *load)
{
    struct pool_ranges prefaulting = {load->prefaulted_slots, prefault_slots, load->catalog->graph};
    pool_begin_ranges(load->catalog->pool, &prefaulting);
    bool ok = read_entries(load);
    pool_await_ranges(load->catalog->pool, &prefaulting);
    return ok;
}

static bool read_graph(struct load *load)
{
    struct graph *graph = load->catalog->graph;
    for (uint32_t slot = 0; slot < load->header.outline.slots; slot++)
        if (!read_slot(load))
            return false;
    if (!read_cells(load))
        return false;
    graph_restore_codes(graph);
    return graph_restore_links(graph, &load->header.outline, load->error);
}

struct indexing {
    const struct load *load;
    bool ok;
    struct error error;
};

static void *index_metadata(void *argument)
{
    struct indexing *indexing = argument;
    const struct load *load = indexing->load;
    indexing->ok =
        entries_index(load->catalog, load->header.outline.slots, load->now, &indexing->error);
    return NULL;
}

static bool read_graph_while_indexing(struct load *load)
{
    struct indexing indexing = {load};
    struct thread thread = {0};
    if (!thread_start(&thread, "loader", index_metadata, &indexing, load->error))
        return false;
    bool ok = read_graph(load);
    thread_join(&thread);
    if (ok && !indexing.ok)
        *load->error = indexing.error;
    return ok && indexing.ok;
}

static bool place_entries(struct catalog *catalog, int64_t now, struct error *error)
{
    for (uint32_t entry = 0; entry < catalog->entry_count; entry++) {
        const struct history *history = entry_of(catalog, entry)->history;
        for (size_t i = 0; i < history->count; i++) {
            uint32_t slot = slot_in(&history->changes[i]);
            if (slot != NONE && !history_uses(history, i, slot) &&
                !graph_restore_claim(catalog->graph, slot, error))
                return false;
        }
        catalog->heap_bytes += entry_heap_bytes(catalog, entry);
        entry_place(catalog, entry, now);
    }
    graph_restore_finish(catalog->graph);
    catalog_publish(catalog);
    return true;
}

static bool read_all(struct load *load, struct load_settings settings,
                     struct checkpoint_facts *facts)
{
    if (!read_header(load, facts) || (settings.topics && !check_settings(load, facts, settings)))
        return false;
    settings.catalog.graph.dim = load->header.dim;
    settings.catalog.graph.metric = load->header.metric;
    if (!settings.topics)
        settings.catalog.graph.precision = load->header.precision;
    load->catalog = catalog_create(settings.catalog, load->error);
    load->now = settings.topics ? settings.now : facts->written_at;
    struct tuning tuning = {0};
    bool ok = load->catalog && read_partitions(load, &facts->topics) && read_join_headers(load) &&
              read_mapping(load) && read_tuning(load, &tuning) && read_warnings(load) &&
              make_room(load) && read_entries_while_prefaulting(load) &&
              read_graph_while_indexing(load) && read_tables(load) &&
              blocks_expect_end(&load->reader) &&
              place_entries(load->catalog, load->now, load->error);
    if (ok)
        restore_tuning(load->catalog, &tuning);
    return ok;
}

struct catalog *catalog_load(int file, struct load_settings settings,
                             struct checkpoint_facts *facts, struct error *error)
{
    struct load load = {.stream.in = &load.reader, .error = error};
    bool ok =
        blocks_open(&load.reader, file, FORMAT_MAGIC, error) && read_all(&load, settings, facts);
    facts->bytes = load.reader.consumed;
    blocks_close(&load.reader);
    text_free(&load.metadata);
    if (ok)
        return load.catalog;
    catalog_destroy(load.catalog);
    return NULL;
}
