/* The writer's loop: apply what has arrived, publish, and spend a moment on upkeep. */
#include "consumer/consumer.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/thread.h"
#include "consumer/assignment.h"
#include "consumer/decode.h"

/* Under load, records and upkeep take turns of these lengths, each followed by a publish. */
#define RECORDS_TURN (2 * MILLISECOND)
#define UPKEEP_TURN MILLISECOND
#define REFRESH_EVERY (50 * MILLISECOND)
#define COMPLAIN_EVERY (10 * SECOND)
#define STOP_WITHIN (3 * SECOND)

enum { MAX_BATCH_RECORDS = 1024 };

struct consumer {
    struct catalog *catalog;
    struct progress *progress;
    struct client *client;
    struct discovery *discovery;
    struct assignment *assignment;
    struct thread thread;
    atomic_bool stopping, failed;
    struct error failure; /* set before `failed` */

    struct decoder decoder;
    int64_t timestamps[MAX_BATCH_RECORDS]; /* of the records awaiting a publish */
    size_t unpublished;
    int64_t next_refresh, next_reject_log, next_error_log;
};

static void publish(struct consumer *consumer)
{
    bool was_ready = progress_ready(consumer->progress);
    catalog_publish(consumer->catalog);
    int64_t now = clock_wall();
    /* The age of a backlog says nothing about how quickly new records show. */
    for (size_t i = 0; was_ready && i < consumer->unpublished; i++)
        histogram_add(&catalog_counters(consumer->catalog)->record_to_visible,
                      now - consumer->timestamps[i]);
    consumer->unpublished = 0;
    if (!was_ready && progress_ready(consumer->progress))
        log_info("ready: the backlog is applied");
}

/* Returns when there is more to do, by the wall clock. */
static int64_t do_upkeep(struct consumer *consumer)
{
    int64_t next = catalog_maintain(consumer->catalog, clock_wall(), UPKEEP_TURN);
    publish(consumer);
    return next;
}

static void reject(struct consumer *consumer, const struct partition *partition, int64_t offset,
                   const struct error *error)
{
    rejects_add(catalog_rejects(consumer->catalog),
                &(struct reject){partition->topic, offset, partition->number, *error});
    log_write(clock_due(&consumer->next_reject_log, COMPLAIN_EVERY) ? LOG_LEVEL_WARN
                                                                    : LOG_LEVEL_DEBUG,
              "rejected %s partition %d offset %" PRId64 ": %s (/v1/rejects lists the latest)",
              partition->topic, partition->number, offset, error->message);
}

static bool try_record(struct consumer *consumer, const rd_kafka_message_t *message,
                       struct source source, int64_t timestamp, struct error *error)
{
    struct record record = {message->key, message->payload, message->key_len, message->len};
    struct event event;
    if (!decode_event(&consumer->decoder, record, &event, error))
        return false;
    event.timestamp = timestamp;
    event.source = source.rank;
    return catalog_apply(consumer->catalog, &event, clock_wall(), error);
}

static void take_record(struct consumer *consumer, const rd_kafka_message_t *message,
                        struct source source)
{
    const struct partition *partition = progress_get(consumer->progress, source.index);
    if (message->offset < partition->offset)
        return;
    int64_t milliseconds = rd_kafka_message_timestamp(message, NULL), timestamp;
    bool stamped =
        milliseconds >= 0 && !__builtin_mul_overflow(milliseconds, MILLISECOND, &timestamp);
    if (!stamped)
        timestamp = partition->latest == TIME_ALWAYS ? 0 : partition->latest;

    struct error error;
    while (!try_record(consumer, message, source, timestamp, &error)) {
        if (error.code != ERROR_OUT_OF_MEMORY) {
            reject(consumer, progress_get(consumer->progress, source.index), message->offset,
                   &error);
            break;
        }
        /* The record is not at fault, so it is not skipped. Expiries may yet make room. */
        if (clock_due(&consumer->next_error_log, COMPLAIN_EVERY))
            log_error("cannot apply records (%s); still serving, and retrying", error.message);
        if (consumer->stopping)
            return;
        if (do_upkeep(consumer) > clock_wall())
            clock_sleep(REFRESH_EVERY);
    }
    progress_advance(consumer->progress, source.index, message->offset + 1, timestamp);
    if (stamped)
        consumer->timestamps[consumer->unpublished++] = timestamp;
}

static bool take_error(struct consumer *consumer, const rd_kafka_message_t *message,
                       const struct source *source, struct error *error)
{
    const char *cause = rd_kafka_message_errstr(message);
    if (message->err == RD_KAFKA_RESP_ERR__FATAL)
        return FAIL(error, ERROR_SYSTEM, "the Kafka client failed: %s", cause);
    const struct partition *partition =
        source ? progress_get(consumer->progress, source->index) : NULL;
    bool stopped = partition && message->err == RD_KAFKA_RESP_ERR__AUTO_OFFSET_RESET;
    if (stopped && message->offset >= 0 && partition->offset > 0)
        return FAIL(error, ERROR_SYSTEM,
                    "%s partition %d no longer has offset %" PRId64 ", so events were missed: "
                    "retention removed them, or the topic was recreated. "
                    "Start again to rebuild from what the log holds now",
                    partition->topic, partition->number, partition->offset);
    if (clock_due(&consumer->next_error_log, COMPLAIN_EVERY)) {
        if (partition)
            log_warn("%s partition %d: %s; retrying", partition->topic, partition->number, cause);
        else
            log_warn("Kafka: %s; retrying", cause);
    }
    return !stopped || assignment_restart(consumer->assignment, *source, error);
}

static bool take_message(struct consumer *consumer, const rd_kafka_message_t *message,
                         struct error *error)
{
    struct source source;
    bool assigned = assignment_find(consumer->assignment, message, &source);
    if (assigned && !message->err)
        take_record(consumer, message, source);
    else if (assigned && message->err == RD_KAFKA_RESP_ERR__PARTITION_EOF)
        progress_exhaust(consumer->progress, source.index, message->offset);
    else if (message->err)
        return take_error(consumer, message, assigned ? &source : NULL, error);
    return true;
}

/* Waits up to `patience` for a first message, and takes more until none is left or the turn ends.
 */
static bool take_batch(struct consumer *consumer, int64_t patience, struct error *error)
{
    int timeout_ms = (int)((patience + MILLISECOND - 1) / MILLISECOND);
    int64_t turn_ends = 0;
    do {
        rd_kafka_message_t *message = rd_kafka_consumer_poll(consumer->client->kafka, timeout_ms);
        if (!message)
            break;
        if (!turn_ends)
            turn_ends = clock_steady() + RECORDS_TURN;
        timeout_ms = 0;
        bool ok = take_message(consumer, message, error);
        rd_kafka_message_destroy(message);
        if (!ok)
            return false;
    } while (consumer->unpublished < MAX_BATCH_RECORDS && !consumer->stopping &&
             clock_steady() < turn_ends);
    return true;
}

static void *run(void *argument)
{
    struct consumer *consumer = argument;
    while (!consumer->stopping) {
        int64_t next = do_upkeep(consumer), now = clock_wall();
        int64_t patience = next <= now                  ? 0
                           : next < now + REFRESH_EVERY ? next - now
                                                        : REFRESH_EVERY;
        if (!take_batch(consumer, patience, &consumer->failure) ||
            (clock_due(&consumer->next_refresh, REFRESH_EVERY) &&
             !assignment_refresh(consumer->assignment, consumer->discovery, &consumer->failure))) {
            consumer->failed = true;
            break;
        }
        publish(consumer);
    }
    return NULL;
}

static bool connect_and_run(struct consumer *consumer, struct consumer_settings settings,
                            struct error *error)
{
    consumer->client = client_open(settings, error);
    if (!consumer->client)
        return false;
    consumer->assignment =
        assignment_create(consumer->client, settings.topics, consumer->progress, error);
    if (!consumer->assignment)
        return false;
    consumer->discovery = discovery_start(consumer->client, settings.topics, error);
    return consumer->discovery && thread_start(&consumer->thread, "writer", run, consumer, error);
}

struct consumer *consumer_start(struct consumer_settings settings, struct catalog *catalog,
                                struct error *error)
{
    struct consumer *consumer = memory_zeroed(sizeof *consumer, error);
    if (!consumer)
        return NULL;
    consumer->catalog = catalog;
    consumer->progress = catalog_progress(catalog);
    consumer->decoder.shape = catalog_shape(catalog);
    if (connect_and_run(consumer, settings, error))
        return consumer;
    consumer_stop(consumer);
    return NULL;
}

bool consumer_healthy(const struct consumer *consumer, struct error *error)
{
    if (!consumer->failed)
        return true;
    *error = consumer->failure;
    return false;
}

void consumer_stop(struct consumer *consumer)
{
    if (!consumer)
        return;
    int64_t deadline = clock_steady() + STOP_WITHIN;
    consumer->stopping = true;
    thread_join(&consumer->thread);
    discovery_stop(consumer->discovery);
    assignment_destroy(consumer->assignment);
    client_close(consumer->client, deadline);
    decoder_release(&consumer->decoder);
    free(consumer);
}
