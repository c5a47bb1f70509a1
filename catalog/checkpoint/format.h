/* The records of a checkpoint, as docs/checkpoints.md describes them. Private to
 * catalog/checkpoint/.
 *
 * Each function both writes and reads its record, so the two cannot drift apart. Reading checks
 * only what it takes to stay within the record's arrays; load.c checks the rest. */
#pragma once

#include "catalog/change.h"
#include "catalog/checkpoint/blocks.h"
#include "catalog/progress.h"
#include "graph/serialise.h"

#define FORMAT_MAGIC "SHLFCKPT"
enum { FORMAT_VERSION = 1 };

/* One of the two is set. */
struct tape {
    struct text *out;
    struct block_reader *in;
};

struct head {
    int64_t written_at;
    uint32_t dim;
    uint8_t metric;
    uint32_t shard, shards;
    bool was_ready;
    struct opaque_log_state consumer;
    uint32_t topics, partitions;
    struct graph_outline outline;
};

/* The values of the number after an id's changes: its item is none, one of its own, or a change's.
 */
enum { ITEM_NONE, ITEM_OWN, ITEM_FIRST_CHANGE };

void format_head(struct tape tape, struct head *head);
void format_name(struct tape tape, char name[NAME_SIZE]);
void format_partition(struct tape tape, uint32_t *topic, struct partition *partition);

/* An id of no length, which has no count, ends the ids. */
void format_id(struct tape tape, struct id *id, uint16_t *changes);
void format_change(struct tape tape, struct change *change, bool *has_item);
void format_item_source(struct tape tape, uint16_t *source);

/* When reading, the metadata goes into `room`. */
void format_item(struct tape tape, struct item_fields *fields, struct text *room);
void format_slot(struct tape tape, struct slot_image *image, float *vector, size_t dim);
