/* An item as queries see it. It never changes; an event makes a new one. */
#pragma once

#include <stdint.h>
#include <string.h>

#include "catalog/filter/targeting.h"
#include "catalog/id.h"
#include "catalog/metadata.h"
#include "snapshot/table.h"

struct item {
    int64_t starts_at, expires_at;
    uint32_t slot; /* where the graph holds its vector; NONE for an expiry marker */
    uint32_t metadata_length;
    uint16_t id_length;
    bool has_targeting;
    uint8_t references;        /* the writer's */
    struct item *next_retired; /* the writer's */
    char id[];                 /* followed by the metadata, and any pointer to its targeting */
};

/* What is fetched ahead of an item whose metadata will be read. */
enum { PREFETCHED_ITEM_BYTES = 3 * 64 };

static inline struct metadata item_metadata(const struct item *item)
{
    return (struct metadata){item->id + item->id_length, item->metadata_length};
}

/* NULL if it has none. */
static inline struct targeting *item_targeting(const struct item *item)
{
    void *targeting = NULL;
    if (item->has_targeting)
        memcpy((void *)&targeting, item->id + item->id_length + item->metadata_length,
               sizeof targeting);
    return targeting;
}

/* An expiry marker stands for an id that an event has expired, at its `expires_at`. */
static inline bool item_is_expiry_marker(const struct item *item)
{
    return item->slot == NONE;
}

static inline bool item_expired(const struct item *item, int64_t now)
{
    return now >= item->expires_at;
}

static inline bool item_active(const struct item *item, int64_t now)
{
    return now >= item->starts_at && !item_expired(item, now);
}

/* By id. */
static inline int item_order(const struct item *a, const struct item *b)
{
    return id_order(a->id, a->id_length, b->id, b->id_length);
}

/* ---- The writer ---- */

struct item_fields {
    int64_t starts_at, expires_at;
    uint32_t slot;
    struct metadata metadata;
};

static inline struct item_fields item_fields(const struct item *item)
{
    return (struct item_fields){item->starts_at, item->expires_at, item->slot, item_metadata(item)};
}

/* The memory that it takes, without its vector; 0 for NULL. */
size_t item_bytes(const struct item *item);

/* The limbo lists of epoch-based reclamation: items that the writer has dropped, kept until no
 * snapshot can refer to them. Starts zeroed. */
struct item_limbo {
    struct item_list {
        struct item *first, *last;
    } retired_this_epoch, retired_last_epoch, reclaimable;
    size_t bytes; /* of them all */
};

/* The caller holds the one reference. `targetings` is NULL for an item that no query will test. */
struct item *item_create(const char *id, size_t id_length, struct item_fields fields,
                         struct targetings *targetings, struct error *error);

/* The same, with a targeting that is not in its metadata, or NULL. It takes the reference to that.
 */
struct item *item_create_with(const char *id, size_t id_length, struct item_fields fields,
                              struct targeting *targeting, struct error *error);

struct item *item_share(struct item *item);

/* Gives up one reference. Accepts NULL. */
void item_drop(struct item_limbo *limbo, struct item *item);

/* To be called whenever buffers_publish() returns true. Two calls after an item was dropped, it is
 * reclaimable. */
void item_limbo_reclaim(struct item_limbo *limbo);

/* Frees up to `max` reclaimable items. A long reader can leave more than there is time to free. */
void item_limbo_free(struct item_limbo *limbo, size_t max);
