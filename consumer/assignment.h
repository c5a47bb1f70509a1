/* The partitions being read, and their places in the catalog's progress. For the writer thread.
 * Private to consumer/. */
#pragma once

#include "consumer/client.h"

/* One partition. A pointer to it lasts until the next partition is added. */
struct cursor {
    uint32_t index;         /* in the catalog's progress */
    uint32_t global_number; /* by topic name and partition number, so the same in every replica */
    bool assigned;
    bool has_fetched; /* since it was assigned; until then, the client's idea of its end is an old
                         one */

    /* A target is the partition's end offset at some moment. Once it is reached, that moment
     * becomes `seen_at` and, unless the partition is blocked, its current_at. */
    int64_t target, target_at;
    int64_t seen_offset, seen_at;

    /* See ingest.h. */
    int64_t blocked_at;    /* 0 if it is not blocked */
    int64_t read_ahead_to; /* how far it was read while blocked */
};

struct assignment;

/* Takes over the partitions that the progress already has, without reading them yet. */
struct assignment *assignment_create(struct client *client, const struct string_list *topics,
                                     struct progress *progress, struct error *error);
void assignment_destroy(struct assignment *assignment);

uint32_t assignment_count(const struct assignment *assignment);
struct cursor *assignment_cursor(struct assignment *assignment, uint32_t index);

/* NULL if the message is about no partition that is being read. */
struct cursor *assignment_find(struct assignment *assignment, const rd_kafka_message_t *message);

/* Starts on the topic's partitions below `count` that are new. */
bool assignment_extend(struct assignment *assignment, size_t topic, int32_t count,
                       struct error *error);

/* Reads the partition from where the catalog is, whatever the client has fetched. */
bool assignment_resume(struct assignment *assignment, struct cursor *cursor, struct error *error);
void assignment_halt(struct assignment *assignment, struct cursor *cursor);

/* Stops reading and forgets every partition, to go with catalog_clear(). */
void assignment_clear(struct assignment *assignment);

/* Notes the end offsets last heard, and the targets reached. */
void assignment_refresh(struct assignment *assignment);
