/* The catalog's memory. Private to catalog/. */
#pragma once

#include "catalog/catalog.h"
#include "catalog/content_warnings.h"
#include "catalog/filter/postings.h"
#include "catalog/history.h"
#include "catalog/join/joined.h"
#include "catalog/join/layout.h"
#include "catalog/rank/columns.h"
#include "catalog/recall/ef_tuner.h"
#include "catalog/recall/learning.h"
#include "catalog/recall/samples.h"
#include "catalog/timers.h"

/* What is known of an id's past, for entry_warnings.c. Checkpoints hold these numbers. */
enum {
    FACT_ACTIVATED_IN_TWO_PARTITIONS = 1,
    FACT_SHORT_LIVED_EXPIRY = 2,
    FACT_LACKED_TIMESTAMP = 4,
    FACT_KEY_DIFFERS = 8, /* in the record that brought its item */
};

/* An id that has an item or is still remembered. The writer's. */
struct entry {
    struct history *history; /* NULL while the entry is free */
    uint32_t next_free;
    uint8_t state, facts;
    uint8_t warnings;       /* a bit for each of the ITEM_WARNINGS */
    bool has_blocked_event; /* a blocked partition is known to have an event for it */
};

/* Its hash is 0 if the mapping is not known. */
struct mapping_digest {
    uint64_t hash;
    char start[NAME_SIZE]; /* of its text */
};

struct catalog {
    struct table ids;       /* entries by the hash of their id */
    struct mirror by_entry; /* of struct item *; if remembered: expired, an expiry marker or NULL */
    struct mirror by_slot;  /* of struct item *, for the slots that the graph shows */
    struct mirror counts;   /* one struct item_counts */
    struct postings postings; /* the metadata of those items */
    struct joins joins;
    struct columns columns;
    struct progress progress;
    struct catalog_settings settings;
    _Atomic size_t memory_limit;
    _Atomic uint64_t skipped_snapshots;
    struct mapping_digest first_mapping; /* by which its first records were read */
    struct buffers *buffers;
    struct graph *graph;
    struct ef_tuner ef_tuner;
    struct samples samples; /* for the recall monitor */
    struct learning learning;

    /* The writer's. */
    struct pool *pool;
    struct region entries;
    uint32_t entry_count, max_entries, free_entry;
    struct timers schedule;   /* by the wall clock: when an item starts or expires */
    struct timers forgetting; /* by event time: the last moment that concerned an id with no item */
    int64_t watermark;
    int64_t forget_before; /* see catalog_forget_expired() */
    uint32_t entries_to_review;
    int64_t placed_at;            /* the latest time by which an entry was placed */
    uint32_t slots_on_huge_pages; /* how far their items have been moved there */
    uint32_t entries_to_place;    /* again, since the clock was set back before that */
    size_t heap_bytes;            /* of all histories and items */
    struct {
        size_t graph, postings, heap;
    } peak_bytes;      /* since each was last trimmed */
    struct save *save; /* the checkpoint being encoded, or NULL */
    void (*before_change)(struct catalog *catalog, uint32_t entry); /* set along with `save` */
    struct history_context context;
    struct item_limbo limbo;
    struct targetings targetings;
    struct content_warnings content_warnings;
    struct join_view back_rows;
    struct text row_scratch;
    uint32_t max_rows;       /* of one join, with the keys that items name */
    uint32_t differing_keys; /* entries with FACT_KEY_DIFFERS */
    struct rejects rejects;
    struct warnings warnings;
    struct catalog_counters counters;
};

static inline struct entry *entry_of(const struct catalog *catalog, uint32_t entry)
{
    return (struct entry *)catalog->entries.base + entry;
}

static inline struct item *item_in(const struct view *view, const struct mirror *items,
                                   uint32_t index)
{
    return *(struct item *const *)view_get(view, items, index);
}

static inline struct item *item_or_marker_of(const struct catalog *catalog, uint32_t entry)
{
    return *(struct item *const *)mirror_get(&catalog->by_entry, entry);
}

static inline struct item *item_of(const struct catalog *catalog, uint32_t entry)
{
    struct item *item = item_or_marker_of(catalog, entry);
    return item && !item_is_expiry_marker(item) ? item : NULL;
}

static inline void put_item(struct mirror *items, uint32_t index, struct item *item)
{
    if (*(struct item *const *)mirror_get(items, index) != item)
        *(struct item **)mirror_edit(items, index) = item;
}

static inline struct item_counts *edit_counts(struct catalog *catalog)
{
    return mirror_edit(&catalog->counts, 0);
}
