#include "catalog/reader.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "base/memory.h"
#include "catalog/layout.h"
#include "graph/search.h"

/* Enough for recall 0.95 on every benchmark set. */
enum { USUAL_EF = 96 };

struct reader {
    const struct catalog *catalog;
    struct view *view;
    struct searcher *searcher;
    int64_t now;
    const struct item *left_out;
    struct hit hits[MAX_K];
    struct result results[MAX_K];
};

struct reader *reader_open(struct catalog *catalog, struct error *error)
{
    struct reader *reader = memory_zeroed(sizeof *reader, error);
    if (!reader)
        return NULL;
    reader->catalog = catalog;
    reader->view = view_open(catalog->buffers, error);
    reader->searcher = searcher_create(catalog->graph, error);
    if (reader->view && reader->searcher)
        return reader;
    reader_close(reader);
    return NULL;
}

void reader_close(struct reader *reader)
{
    if (!reader)
        return;
    searcher_destroy(reader->searcher);
    view_close(reader->view);
    free(reader);
}

void reader_enter(struct reader *reader, int64_t now)
{
    reader->now = now;
    view_enter(reader->view);
}

void reader_leave(struct reader *reader)
{
    view_leave(reader->view);
}

void reader_yield(struct reader *reader)
{
    view_yield(reader->view);
}

struct status reader_status(const struct reader *reader)
{
    struct progress_summary progress = progress_seen(&reader->catalog->progress, reader->view);
    const struct census *census = view_get(reader->view, &reader->catalog->census, 0);
    return (struct status){reader->view->snapshot, progress.ready, progress.partitions, *census};
}

struct partition reader_partition(const struct reader *reader, uint32_t index)
{
    struct partition partition =
        progress_seen_partition(&reader->catalog->progress, reader->view, index);
    if (partition.end_offset >= 0 && partition.end_offset < partition.offset)
        partition.end_offset = partition.offset; /* a record can arrive before word of the end */
    return partition;
}

struct origin reader_origin(const struct reader *reader)
{
    return progress_seen(&reader->catalog->progress, reader->view).origin;
}

int64_t reader_staleness(const struct reader *reader)
{
    uint32_t partitions = reader_status(reader).partitions;
    int64_t oldest = partitions ? reader->now : TIME_ALWAYS;
    for (uint32_t i = 0; i < partitions; i++) {
        int64_t current_at = reader_partition(reader, i).current_at;
        oldest = current_at < oldest ? current_at : oldest;
    }
    return oldest == TIME_ALWAYS ? -1 : reader->now - oldest;
}

const struct item *reader_find(const struct reader *reader, const struct id *id)
{
    const struct catalog *catalog = reader->catalog;
    for (uint32_t entry =
             table_first(&catalog->ids, reader->view, hash_bytes(id->bytes, id->length));
         entry != NONE; entry = table_next(&catalog->ids, reader->view, entry)) {
        const struct item *item = item_in(reader->view, &catalog->by_entry, entry);
        if (item && item->id_length == id->length && memcmp(item->id, id->bytes, id->length) == 0)
            return item_expired(item, reader->now) ? NULL : item;
    }
    return NULL;
}

bool reader_sees(const struct reader *reader, const struct item *item)
{
    return item_visible(item, reader->now);
}

const float *reader_vector(const struct reader *reader, const struct item *item)
{
    return graph_vector(reader->catalog->graph, item->slot);
}

static const struct item *item_at(const struct reader *reader, uint32_t slot)
{
    return item_in(reader->view, &reader->catalog->by_slot, slot);
}

/* The reader checks the times itself, so an expiry holds however busy the writer is. */
static bool accepts(const void *context, uint32_t slot)
{
    const struct reader *reader = context;
    const struct item *item = item_at(reader, slot);
    return item != reader->left_out && reader_sees(reader, item);
}

static void expect(const void *context, uint32_t slot)
{
    __builtin_prefetch(item_at(context, slot));
}

static bool precedes(const void *context, uint32_t first, uint32_t second)
{
    const struct item *a = item_at(context, first), *b = item_at(context, second);
    int order = memcmp(a->id, b->id, a->id_length < b->id_length ? a->id_length : b->id_length);
    return order ? order < 0 : a->id_length < b->id_length;
}

/* The setting is the width for ten results. Each further result needs about two more places. */
static uint32_t default_width(const struct reader *reader, uint32_t k)
{
    uint32_t given = reader->catalog->settings.default_ef;
    return (given ? given : USUAL_EF) + (k > 10 ? 2 * (k - 10) : 0);
}

bool reader_search(struct reader *reader, const struct query *query, struct results *results,
                   struct error *error)
{
    struct graph_query asked = {.vector = query->vector,
                                .k = query->k,
                                .width = query->ef ? query->ef : default_width(reader, query->k),
                                .exact = query->exact,
                                .hurried = query->hurried,
                                .accepts = accepts,
                                .precedes = precedes,
                                .expect = expect,
                                .context = reader};
    reader->left_out = query->left_out;
    reader_yield(reader);
    if (!graph_search(reader->searcher, reader->view, &asked, reader->hits, &results->count, error))
        return false;
    results->gave_up = results->count == NONE;
    if (results->gave_up)
        results->count = 0;
    for (uint32_t i = 0; i < results->count; i++)
        reader->results[i] =
            (struct result){item_at(reader, reader->hits[i].slot), reader->hits[i].score};
    results->list = reader->results;
    return true;
}
