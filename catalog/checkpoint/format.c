#include "catalog/checkpoint/format.h"

static inline void transfer(struct tape tape, void *bytes, size_t length)
{
    if (tape.out)
        text_append(tape.out, bytes, length);
    else
        blocks_read(tape.in, bytes, length);
}

/* The field's type is part of the format, so each states the size that it must have. */
#define FIELD(size, field)                                                       \
    do {                                                                         \
        _Static_assert(sizeof(field) == (size), "this would change the format"); \
        transfer(tape, &(field), size);                                          \
    } while (0)

static void flag(struct tape tape, bool *value)
{
    uint8_t byte = tape.out && *value;
    FIELD(1, byte);
    *value = byte != 0;
}

static bool within(struct tape tape, size_t count, size_t most, const char *what)
{
    if (count <= most)
        return true;
    if (tape.in && !tape.in->failed) {
        error_set(tape.in->error, ERROR_DAMAGED, "%s of %zu is over the limit", what, count);
        tape.in->failed = true;
    }
    return false;
}

void format_name(struct tape tape, char name[NAME_SIZE])
{
    uint8_t length = tape.out ? (uint8_t)strlen(name) : 0;
    FIELD(1, length);
    transfer(tape, name, length);
    name[length] = '\0';
}

void format_head(struct tape tape, struct head *head)
{
    FIELD(8, head->written_at);
    FIELD(4, head->dim);
    FIELD(1, head->metric);
    FIELD(4, head->shard);
    FIELD(4, head->shards);
    flag(tape, &head->was_ready);
    FIELD(8, head->consumer.number);
    format_name(tape, head->consumer.text);
    FIELD(4, head->topics);
    FIELD(4, head->partitions);
    FIELD(4, head->outline.slots);
    FIELD(4, head->outline.root);
    FIELD(4, head->outline.entry_count);
    if (within(tape, head->outline.entry_count, MAX_ENTRIES, "a count of entry points"))
        transfer(tape, head->outline.entries, head->outline.entry_count * sizeof(uint32_t));
}

void format_partition(struct tape tape, uint32_t *topic, struct partition *partition)
{
    FIELD(4, *topic);
    FIELD(4, partition->number);
    FIELD(8, partition->offset);
    flag(tape, &partition->anchored);
    FIELD(8, partition->current_at);
    FIELD(32, partition->consumer.saved);
    FIELD(8, partition->latest);
    FIELD(16, partition->lowest);
    FIELD(8, partition->records);
}

void format_id(struct tape tape, struct id *id, uint16_t *changes)
{
    uint16_t length = tape.out ? (uint16_t)id->length : 0;
    FIELD(2, length);
    id->length = within(tape, length, MAX_ID_BYTES, "an id's length") ? length : 0;
    if (!id->length)
        return;
    transfer(tape, id->bytes, id->length);
    FIELD(2, *changes);
    within(tape, *changes, MAX_HISTORY, "a count of events");
}

void format_change(struct tape tape, struct change *change, bool *has_item)
{
    FIELD(1, change->op);
    FIELD(1, change->rank);
    FIELD(1, change->sets);
    flag(tape, &change->versioned);
    FIELD(4, change->source);
    FIELD(8, change->stamp);
    FIELD(8, change->time);
    FIELD(8, change->version);
    FIELD(8, change->expires_at);
    flag(tape, has_item);
}

void format_item_source(struct tape tape, uint16_t *source)
{
    FIELD(2, *source);
}

void format_item(struct tape tape, struct item_fields *fields, struct text *room)
{
    uint32_t length = (uint32_t)fields->metadata.length;
    FIELD(8, fields->starts_at);
    FIELD(8, fields->expires_at);
    FIELD(4, fields->slot);
    FIELD(4, length);
    /* A sum of updates is held to the limit on metadata only when it is the latest. */
    if (!length || !within(tape, length, (size_t)MAX_HISTORY * MAX_METADATA_BYTES, "metadata"))
        return;
    if (tape.in) {
        fields->metadata = (struct metadata){text_room(room, length), length};
        if (!fields->metadata.bytes) {
            tape.in->failed = !FAIL_MEMORY(tape.in->error);
            return;
        }
    }
    transfer(tape, (char *)fields->metadata.bytes, length);
}

void format_slot(struct tape tape, struct slot_image *image, float *vector, size_t dim)
{
    FIELD(1, image->role);
    if (image->role == ROLE_FREE)
        return;
    transfer(tape, vector, dim * sizeof *vector);
    if (image->role == ROLE_STORED)
        return;
    uint8_t count = (uint8_t)image->row.count;
    FIELD(4, image->row.twin);
    FIELD(1, count);
    image->row.count = within(tape, count, DEGREE, "a count of edges") ? count : 0;
    transfer(tape, image->row.to, image->row.count * sizeof(uint32_t));
}
