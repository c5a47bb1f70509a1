/* The partitions being read, and their places in the catalog's progress. For the writer thread. */
#pragma once

#include "consumer/discovery.h"

struct assignment;

struct source {
    uint32_t index; /* in the catalog's progress */
    uint32_t rank;  /* by topic name and partition number, so the same in every replica */
};

struct assignment *assignment_create(struct client *client, const struct string_list *topics,
                                     struct progress *progress, struct error *error);
void assignment_destroy(struct assignment *assignment);

/* Starts on any partitions newly discovered, and notes the end offsets last heard. */
bool assignment_refresh(struct assignment *assignment, const struct discovery *discovery,
                        struct error *error);

/* False if the message is about no partition that is being read. */
bool assignment_find(const struct assignment *assignment, const rd_kafka_message_t *message,
                     struct source *source);

/* Revives a partition that librdkafka has stopped, from where the catalog is. */
bool assignment_restart(struct assignment *assignment, struct source source, struct error *error);
