#include "snapshot/table.h"

#include <assert.h>

/* A link is a value plus one, so that zeroed memory is an empty chain and 0 - 1 is NONE. */
struct chain_node {
    uint32_t next, hash;
};

bool table_init(struct table *table, struct buffers *buffers, uint32_t max_length,
                struct error *error)
{
    return mirror_init(&table->buckets, buffers, sizeof(uint32_t), max_length, error) &&
           mirror_init(&table->nodes, buffers, sizeof(struct chain_node), max_length, error) &&
           mirror_init(&table->splits, buffers, sizeof(uint32_t), 1, error) &&
           mirror_grow(&table->splits, 1, error) && table_grow(table, 1, error);
}

void table_release(struct table *table)
{
    mirror_release(&table->buckets);
    mirror_release(&table->nodes);
    mirror_release(&table->splits);
}

bool table_grow(struct table *table, uint32_t length, struct error *error)
{
    return mirror_grow(&table->buckets, length, error) && mirror_grow(&table->nodes, length, error);
}

static uint32_t mask_for(uint32_t last_bucket)
{
    return UINT32_MAX >> __builtin_clz(last_bucket | 1);
}

static uint32_t bucket_of(uint32_t hash, uint32_t last_bucket)
{
    uint32_t mask = mask_for(last_bucket);
    return (hash & mask) <= last_bucket ? hash & mask : hash & mask >> 1;
}

static uint32_t last_bucket(const struct table *table)
{
    return *(const uint32_t *)mirror_get(&table->splits, 0);
}

static void push(struct table *table, uint32_t hash, uint32_t value)
{
    uint32_t *head = mirror_edit(&table->buckets, bucket_of(hash, last_bucket(table)));
    *(struct chain_node *)mirror_edit(&table->nodes, value) = (struct chain_node){*head, hash};
    *head = value + 1;
}

/* Opens one more bucket and deals out again the one chain that may belong there. */
static void split(struct table *table)
{
    uint32_t opened = ++*(uint32_t *)mirror_edit(&table->splits, 0);
    uint32_t *head = mirror_edit(&table->buckets, opened & mask_for(opened) >> 1);
    uint32_t link = *head;
    *head = 0;
    while (link) {
        struct chain_node node = *(const struct chain_node *)mirror_get(&table->nodes, link - 1);
        push(table, node.hash, link - 1);
        link = node.next;
    }
}

void table_expect(struct table *table, uint32_t count)
{
    assert(table->count == 0 && count <= table->buckets.length);
    if (count > 0)
        *(uint32_t *)mirror_edit(&table->splits, 0) = count - 1;
}

void table_add(struct table *table, uint32_t hash, uint32_t value)
{
    if (table->count++ > last_bucket(table))
        split(table);
    push(table, hash, value);
}

void table_remove(struct table *table, uint32_t value)
{
    const struct chain_node *node = mirror_get(&table->nodes, value);
    struct mirror *holder = &table->buckets;
    uint32_t index = bucket_of(node->hash, last_bucket(table));
    /* A bucket and a node both begin with a link. */
    for (uint32_t link; (link = *(const uint32_t *)mirror_get(holder, index)) != value + 1;) {
        holder = &table->nodes;
        index = link - 1;
    }
    *(uint32_t *)mirror_edit(holder, index) = node->next;
    table->count--;
}

static uint32_t match(const struct table *table, const struct view *view, uint32_t link,
                      uint32_t hash)
{
    while (link) {
        const struct chain_node *node = view_get(view, &table->nodes, link - 1);
        if (node->hash == hash)
            break;
        link = node->next;
    }
    return link - 1;
}

uint32_t table_first(const struct table *table, const struct view *view, uint32_t hash)
{
    const uint32_t *last = view_get(view, &table->splits, 0);
    const uint32_t *head = view_get(view, &table->buckets, bucket_of(hash, *last));
    return match(table, view, *head, hash);
}

uint32_t table_next(const struct table *table, const struct view *view, uint32_t value)
{
    const struct chain_node *node = view_get(view, &table->nodes, value);
    return match(table, view, node->next, node->hash);
}

uint32_t table_position(uint32_t hash)
{
    hash = (hash >> 1 & 0x55555555) | (hash & 0x55555555) << 1;
    hash = (hash >> 2 & 0x33333333) | (hash & 0x33333333) << 2;
    return __builtin_bswap32((hash >> 4 & 0x0f0f0f0f) | (hash & 0x0f0f0f0f) << 4);
}

uint32_t table_scan(const struct table *table, const struct view *view, uint64_t *position)
{
    uint32_t last = *(const uint32_t *)view_get(view, &table->splits, 0), mask = mask_for(last);
    uint32_t bucket = bucket_of(table_position((uint32_t)*position), last);
    bool is_split = (bucket | (mask / 2 + 1)) <= last;
    *position = (*position | ~table_position(is_split ? mask : mask / 2)) + 1;
    return *(const uint32_t *)view_get(view, &table->buckets, bucket) - 1;
}

uint32_t table_scan_next(const struct table *table, const struct view *view, uint32_t value)
{
    return ((const struct chain_node *)view_get(view, &table->nodes, value))->next - 1;
}
