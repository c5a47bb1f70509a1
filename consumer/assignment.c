#include "consumer/assignment.h"

#include <stdlib.h>

#include "base/memory.h"

struct assignment {
    rd_kafka_t *kafka;
    const struct string_list *names;
    struct progress *progress;
    struct {
        uint32_t *indexes; /* by partition number */
        int32_t count;
    } topics[];
};

struct assignment *assignment_create(struct client *client, const struct string_list *topics,
                                     struct progress *progress, struct error *error)
{
    struct assignment *assignment =
        memory_zeroed(sizeof *assignment + topics->count * sizeof assignment->topics[0], error);
    if (assignment)
        *assignment = (struct assignment){client->kafka, topics, progress};
    return assignment;
}

void assignment_destroy(struct assignment *assignment)
{
    for (size_t i = 0; assignment && i < assignment->names->count; i++)
        free(assignment->topics[i].indexes);
    free(assignment);
}

static bool assign(struct assignment *assignment, uint32_t index, bool again, struct error *error)
{
    const struct partition *partition = progress_get(assignment->progress, index);
    rd_kafka_topic_partition_list_t *list = rd_kafka_topic_partition_list_new(1);
    rd_kafka_topic_partition_list_add(list, partition->topic, partition->number)->offset =
        partition->offset ? partition->offset : RD_KAFKA_OFFSET_BEGINNING;
    rd_kafka_error_t *failure =
        again ? rd_kafka_incremental_unassign(assignment->kafka, list) : NULL;
    if (!failure)
        failure = rd_kafka_incremental_assign(assignment->kafka, list);
    rd_kafka_topic_partition_list_destroy(list);
    if (!failure)
        return true;
    error_set(error, ERROR_SYSTEM, "cannot read %s partition %d: %s", partition->topic,
              partition->number, rd_kafka_error_string(failure));
    rd_kafka_error_destroy(failure);
    return false;
}

static bool add_partition(struct assignment *assignment, size_t topic, struct error *error)
{
    int32_t number = assignment->topics[topic].count;
    uint32_t *indexes =
        realloc(assignment->topics[topic].indexes, ((size_t)number + 1) * sizeof *indexes);
    if (!indexes)
        return FAIL_MEMORY(error);
    assignment->topics[topic].indexes = indexes;
    if (!progress_add(assignment->progress, assignment->names->items[topic], number,
                      &indexes[number], error))
        return false;
    assignment->topics[topic].count++;
    return assign(assignment, indexes[number], false, error);
}

bool assignment_refresh(struct assignment *assignment, const struct discovery *discovery,
                        struct error *error)
{
    bool complete = true;
    for (size_t topic = 0; topic < assignment->names->count; topic++) {
        for (int32_t number = 0; number < assignment->topics[topic].count; number++) {
            int64_t low, high;
            if (!rd_kafka_get_watermark_offsets(assignment->kafka, assignment->names->items[topic],
                                                number, &low, &high))
                progress_set_end(assignment->progress, assignment->topics[topic].indexes[number],
                                 high);
        }
        while (assignment->topics[topic].count < discovery_partitions(discovery, topic))
            if (!add_partition(assignment, topic, error))
                return false;
        complete &= assignment->topics[topic].count > 0;
    }
    if (complete)
        progress_complete(assignment->progress);
    return true;
}

bool assignment_find(const struct assignment *assignment, const rd_kafka_message_t *message,
                     struct source *source)
{
    if (!message->rkt)
        return false;
    size_t topic = string_list_find(assignment->names, rd_kafka_topic_name(message->rkt));
    if (topic == assignment->names->count || message->partition < 0 ||
        message->partition >= assignment->topics[topic].count)
        return false;
    *source = (struct source){assignment->topics[topic].indexes[message->partition],
                              (uint32_t)topic * MAX_PARTITIONS + (uint32_t)message->partition};
    return true;
}

bool assignment_restart(struct assignment *assignment, struct source source, struct error *error)
{
    return assign(assignment, source.index, true, error);
}
