#include "consumer/ingest.h"

#include <inttypes.h>

#include "base/clock.h"
#include "base/log.h"
#include "consumer/monitor/fingerprints.h"

#define COMPLAIN_EVERY (10 * SECOND)
#define RETRY_EVERY SECOND

static void reject(struct ingest *ingest, const struct partition *partition,
                   const rd_kafka_message_t *message, const struct error *error)
{
    rejects_add(catalog_rejects(ingest->catalog),
                &(struct reject){partition->topic, message->offset, partition->number, *error});
    dead_letters_send(ingest->dead_letters, message, error);
    log_write(clock_due(&ingest->next_reject_log, COMPLAIN_EVERY) ? LOG_LEVEL_WARN
                                                                  : LOG_LEVEL_DEBUG,
              "rejected %s partition %d offset %" PRId64 ": %s (/v1/rejects lists the latest)",
              partition->topic, partition->number, message->offset, error->message);
}

static void block(struct ingest *ingest, struct cursor *cursor, const struct partition *partition,
                  const rd_kafka_message_t *message, const struct error *error)
{
    cursor->blocked_at = clock_wall();
    catalog_counters(ingest->catalog)->consumer.memory_full = true;
    if (clock_due(&ingest->next_memory_log, MINUTE))
        log_error("%s, so %s partition %d waits at offset %" PRId64
                  "; queries and expiries go on, and no event is dropped",
                  error->message, partition->topic, partition->number, message->offset);
}

/* A record whose id cannot be read falls to the first shard, so that it is rejected once. */
static bool find_owner(struct ingest *ingest, struct record record, bool *ours, struct error *error)
{
    struct shard shard = catalog_settings(ingest->catalog)->shard;
    struct id id;
    *ours = true;
    if (shard.count == 1)
        return true;
    if (decode_id_only(&ingest->decoder, record, &id, error))
        *ours = shard_of(id.bytes, id.length, shard.count) == shard.index;
    else if (error->code == ERROR_OUT_OF_MEMORY)
        return false;
    else
        *ours = shard.index == 0;
    return true;
}

static bool apply(struct ingest *ingest, const struct cursor *cursor, struct record record,
                  int64_t timestamp, struct error *error)
{
    struct event event;
    if (!decode_event(&ingest->decoder, record, &event, error))
        return false;
    event.timestamp = timestamp;
    event.partition = cursor->global_number;
    if (!cursor->blocked_at && catalog_apply(ingest->catalog, &event, clock_wall(), error))
        return true;
    if (cursor->blocked_at || error->code == ERROR_OUT_OF_MEMORY)
        catalog_read_ahead(ingest->catalog, event, clock_wall());
    return cursor->blocked_at != 0;
}

static void advance(struct progress *progress, uint32_t index, const rd_kafka_message_t *message,
                    int64_t timestamp)
{
    progress_advance(progress, index, message->offset + 1, timestamp);
    struct partition_state *state = edit_partition_state(progress_edit(progress, index));
    state->last = fingerprint_of(message);
    if (state->verified.offset < 0)
        state->verified = state->last;
}

void ingest_record(struct ingest *ingest, struct cursor *cursor, const rd_kafka_message_t *message)
{
    struct progress *progress = catalog_progress(ingest->catalog);
    const struct partition *partition = progress_get(progress, cursor->index);
    cursor->has_fetched = true;
    if (message->offset < partition->offset)
        return;
    int64_t milliseconds = rd_kafka_message_timestamp(message, NULL), timestamp;
    bool stamped =
        milliseconds >= 0 && !__builtin_mul_overflow(milliseconds, MILLISECOND, &timestamp);
    if (!stamped)
        timestamp = partition->latest == TIME_ALWAYS ? 0 : partition->latest;

    struct error error;
    struct record record = {message->key, message->payload, message->key_len, message->len,
                            string_list_has(ingest->expiry_topics, partition->topic)};
    bool ours;
    bool ok = find_owner(ingest, record, &ours, &error) &&
              (!ours || apply(ingest, cursor, record, timestamp, &error));
    if (!ok && !cursor->blocked_at) {
        if (error.code == ERROR_OUT_OF_MEMORY)
            block(ingest, cursor, partition, message, &error);
        else
            reject(ingest, partition, message, &error);
    }
    if (cursor->blocked_at) {
        cursor->read_ahead_to = message->offset + 1;
        return;
    }
    advance(progress, cursor->index, message, timestamp);
    if (!ours)
        counter_add(&catalog_counters(ingest->catalog)->consumer.skipped, 1);
    else if (stamped)
        ingest->timestamps[ingest->unpublished++] = timestamp;
}

void ingest_end(struct ingest *ingest, struct cursor *cursor, int64_t offset)
{
    cursor->has_fetched = true;
    if (cursor->blocked_at)
        cursor->read_ahead_to = offset;
    else
        progress_reach_end(catalog_progress(ingest->catalog), cursor->index, offset);
}

static bool is_read_ahead(const struct cursor *cursor)
{
    return cursor->blocked_at && cursor->seen_at > cursor->blocked_at;
}

/* Every record from before this time has been applied or read ahead; 0 if that is not known. */
static int64_t seen_until(struct ingest *ingest)
{
    const struct progress *progress = catalog_progress(ingest->catalog);
    int64_t until = TIME_NEVER;
    for (uint32_t index = 0; index < assignment_count(ingest->assignment); index++) {
        const struct cursor *cursor = assignment_cursor(ingest->assignment, index);
        int64_t seen_at =
            is_read_ahead(cursor) ? cursor->seen_at : progress_get(progress, index)->current_at;
        until = seen_at < until ? seen_at : until;
    }
    return until > 0 ? until : 0;
}

static void make_room(struct ingest *ingest)
{
    int64_t until = seen_until(ingest);
    struct kafka_state *state = edit_kafka_state(catalog_progress(ingest->catalog));
    if (until > state->began_at) /* so that a long wait is not taken for missed tombstones */
        state->began_at = until;
    catalog_forget_expired(ingest->catalog, until);
}

bool ingest_retry(struct ingest *ingest, struct error *error)
{
    if (!clock_due(&ingest->next_retry, RETRY_EVERY))
        return true;
    if (catalog_counters(ingest->catalog)->consumer.memory_full &&
        assignment_count(ingest->assignment))
        make_room(ingest);
    bool full = false;
    for (uint32_t index = 0; index < assignment_count(ingest->assignment); index++) {
        struct cursor *cursor = assignment_cursor(ingest->assignment, index);
        full |=
            progress_get(catalog_progress(ingest->catalog), index)->offset < cursor->read_ahead_to;
        if (is_read_ahead(cursor) && catalog_has_room(ingest->catalog) &&
            !assignment_resume(ingest->assignment, cursor, error))
            return false;
    }
    if (atomic_exchange(&catalog_counters(ingest->catalog)->consumer.memory_full, full) && !full)
        log_info("there is memory again, and the records that waited for it are applied");
    return true;
}
