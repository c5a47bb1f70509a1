#include "consumer/discovery.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/thread.h"

#define REQUEST_TIMEOUT_MS 2000
#define WHILE_MISSING (250 * MILLISECOND)
#define WHEN_COMPLETE (2 * SECOND)

struct topic {
    rd_kafka_topic_t *handle;
    _Atomic int32_t partitions;
    rd_kafka_resp_err_t reported;
};

struct discovery {
    struct client *client;
    struct thread thread;
    atomic_bool stopping;
    bool connected;
    size_t count;
    struct topic topics[];
};

static void take_answer(struct topic *topic, const struct rd_kafka_metadata_topic *answer)
{
    if (answer->err && answer->err != topic->reported)
        log_warn("topic %s is not available (%s); retrying", answer->topic,
                 answer->err == RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART
                     ? "it does not exist"
                     : rd_kafka_err2str(answer->err));
    topic->reported = answer->err;
    if (!answer->err && answer->partition_cnt > topic->partitions) {
        log_info("topic %s has %d partition%s", answer->topic, answer->partition_cnt,
                 answer->partition_cnt == 1 ? "" : "s");
        topic->partitions = answer->partition_cnt;
    }
}

/* Returns whether the topic is there. */
static bool ask(struct discovery *discovery, struct topic *topic)
{
    const struct rd_kafka_metadata *metadata;
    rd_kafka_resp_err_t failure = rd_kafka_metadata(discovery->client->kafka, 0, topic->handle,
                                                    &metadata, REQUEST_TIMEOUT_MS);
    if (failure)
        client_report_trouble(discovery->client, "no answer");
    else if (!discovery->connected)
        client_report_recovery(discovery->client);
    discovery->connected = !failure;
    if (failure)
        return false;
    if (metadata->topic_cnt == 1)
        take_answer(topic, &metadata->topics[0]);
    rd_kafka_metadata_destroy(metadata);
    return topic->partitions > 0 && !topic->reported;
}

static void *run(void *argument)
{
    struct discovery *discovery = argument;
    while (!discovery->stopping) {
        bool complete = true;
        for (size_t i = 0; i < discovery->count && !discovery->stopping; i++)
            complete &= ask(discovery, &discovery->topics[i]);
        int64_t next = clock_steady() + (complete ? WHEN_COMPLETE : WHILE_MISSING);
        while (!discovery->stopping && clock_steady() < next)
            clock_sleep(50 * MILLISECOND);
    }
    return NULL;
}

static bool open_topics(struct discovery *discovery, const struct string_list *topics,
                        struct error *error)
{
    for (; discovery->count < topics->count; discovery->count++) {
        const char *name = topics->items[discovery->count];
        rd_kafka_topic_t *handle = rd_kafka_topic_new(discovery->client->kafka, name, NULL);
        if (!handle)
            return FAIL(error, ERROR_USAGE, "topic %s: %s", name,
                        rd_kafka_err2str(rd_kafka_last_error()));
        discovery->topics[discovery->count].handle = handle;
    }
    return true;
}

struct discovery *discovery_start(struct client *client, const struct string_list *topics,
                                  struct error *error)
{
    struct discovery *discovery =
        memory_zeroed(sizeof *discovery + topics->count * sizeof(struct topic), error);
    if (!discovery)
        return NULL;
    discovery->client = client;
    if (open_topics(discovery, topics, error) &&
        thread_start(&discovery->thread, "discovery", run, discovery, error))
        return discovery;
    discovery_stop(discovery);
    return NULL;
}

int32_t discovery_partitions(const struct discovery *discovery, size_t topic)
{
    return discovery->topics[topic].partitions;
}

void discovery_stop(struct discovery *discovery)
{
    if (!discovery)
        return;
    discovery->stopping = true;
    thread_join(&discovery->thread);
    for (size_t i = 0; i < discovery->count; i++)
        rd_kafka_topic_destroy(discovery->topics[i].handle);
    free(discovery);
}
