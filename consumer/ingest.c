#include "consumer/ingest.h"

#include <inttypes.h>

#include "base/clock.h"
#include "base/log.h"
#include "consumer/monitor/fingerprints.h"

#define COMPLAIN_EVERY (10 * SECOND)
#define RETRY_EVERY SECOND

static void reject(struct intake *intake, const struct partition *partition,
                   const rd_kafka_message_t *message, const struct error *error)
{
    rejects_add(catalog_rejects(intake->catalog),
                &(struct reject){partition->topic, message->offset, partition->number, *error});
    dead_letters_send(intake->dead_letters, message, error);
    log_write(clock_due(&intake->next_reject_log, COMPLAIN_EVERY) ? LOG_LEVEL_WARN
                                                                  : LOG_LEVEL_DEBUG,
              "rejected %s partition %d offset %" PRId64 ": %s (/v1/rejects lists the latest)",
              partition->topic, partition->number, message->offset, error->message);
}

static void hold(struct intake *intake, struct source *source, const struct partition *partition,
                 const rd_kafka_message_t *message, const struct error *error)
{
    source->held_at = clock_wall();
    catalog_counters(intake->catalog)->feed.memory_full = true;
    if (clock_due(&intake->next_memory_log, MINUTE))
        log_error("%s, so %s partition %d waits at offset %" PRId64
                  "; queries and expiries go on, and no event is dropped",
                  error->message, partition->topic, partition->number, message->offset);
}

/* A record whose id cannot be read falls to the first shard, so that it is rejected once. */
static bool find_owner(struct intake *intake, struct record record, bool *ours, struct error *error)
{
    struct shard shard = catalog_settings(intake->catalog)->shard;
    struct id id;
    *ours = true;
    if (shard.count == 1)
        return true;
    if (decode_id_only(&intake->decoder, record, &id, error))
        *ours = shard_of(id.bytes, id.length, shard.count) == shard.index;
    else if (error->code == ERROR_OUT_OF_MEMORY)
        return false;
    else
        *ours = shard.index == 0;
    return true;
}

static bool apply(struct intake *intake, const struct source *source, struct record record,
                  int64_t timestamp, struct error *error)
{
    struct event event;
    if (!decode_event(&intake->decoder, record, &event, error))
        return false;
    event.timestamp = timestamp;
    event.source = source->rank;
    if (!source->held_at && catalog_apply(intake->catalog, &event, clock_wall(), error))
        return true;
    if (source->held_at || error->code == ERROR_OUT_OF_MEMORY)
        catalog_scout(intake->catalog, event, clock_wall());
    return source->held_at != 0;
}

static void advance(struct progress *progress, uint32_t index, const rd_kafka_message_t *message,
                    int64_t timestamp)
{
    progress_advance(progress, index, message->offset + 1, timestamp);
    struct partition_state *state = edit_partition_state(progress_edit(progress, index));
    state->last = proof_mark(message);
    if (state->witness.offset < 0)
        state->witness = state->last;
}

void intake_record(struct intake *intake, struct source *source, const rd_kafka_message_t *message)
{
    struct progress *progress = catalog_progress(intake->catalog);
    const struct partition *partition = progress_get(progress, source->index);
    source->heard = true;
    if (message->offset < partition->offset)
        return;
    int64_t milliseconds = rd_kafka_message_timestamp(message, NULL), timestamp;
    bool stamped =
        milliseconds >= 0 && !__builtin_mul_overflow(milliseconds, MILLISECOND, &timestamp);
    if (!stamped)
        timestamp = partition->latest == TIME_ALWAYS ? 0 : partition->latest;

    struct error error;
    struct record record = {message->key, message->payload, message->key_len, message->len,
                            string_list_has(intake->expiry_topics, partition->topic)};
    bool ours;
    bool ok = find_owner(intake, record, &ours, &error) &&
              (!ours || apply(intake, source, record, timestamp, &error));
    if (!ok && !source->held_at) {
        if (error.code == ERROR_OUT_OF_MEMORY)
            hold(intake, source, partition, message, &error);
        else
            reject(intake, partition, message, &error);
    }
    if (source->held_at) {
        source->scouted = message->offset + 1;
        return;
    }
    advance(progress, source->index, message, timestamp);
    if (!ours)
        counter_add(&catalog_counters(intake->catalog)->feed.skipped, 1);
    else if (stamped)
        intake->timestamps[intake->unpublished++] = timestamp;
}

void intake_end(struct intake *intake, struct source *source, int64_t offset)
{
    source->heard = true;
    if (source->held_at)
        source->scouted = offset;
    else
        progress_exhaust(catalog_progress(intake->catalog), source->index, offset);
}

static bool is_scouted(const struct source *source)
{
    return source->held_at && source->seen_at > source->held_at;
}

/* Every record from before this time has been applied or scouted; 0 if that is not known. */
static int64_t seen_until(struct intake *intake)
{
    const struct progress *progress = catalog_progress(intake->catalog);
    int64_t until = TIME_NEVER;
    for (uint32_t index = 0; index < assignment_count(intake->assignment); index++) {
        const struct source *source = assignment_source(intake->assignment, index);
        int64_t seen_at =
            is_scouted(source) ? source->seen_at : progress_get(progress, index)->current_at;
        until = seen_at < until ? seen_at : until;
    }
    return until > 0 ? until : 0;
}

static void make_room(struct intake *intake)
{
    int64_t until = seen_until(intake);
    struct log_state *state = edit_log_state(catalog_progress(intake->catalog));
    if (until > state->began_at) /* so that a long wait is not taken for missed tombstones */
        state->began_at = until;
    catalog_forget_unawaited(intake->catalog, until);
}

bool intake_retry(struct intake *intake, struct error *error)
{
    if (!clock_due(&intake->next_retry, RETRY_EVERY))
        return true;
    if (catalog_counters(intake->catalog)->feed.memory_full && assignment_count(intake->assignment))
        make_room(intake);
    bool full = false;
    for (uint32_t index = 0; index < assignment_count(intake->assignment); index++) {
        struct source *source = assignment_source(intake->assignment, index);
        full |= progress_get(catalog_progress(intake->catalog), index)->offset < source->scouted;
        if (is_scouted(source) && catalog_has_room(intake->catalog) &&
            !assignment_resume(intake->assignment, source, error))
            return false;
    }
    if (atomic_exchange(&catalog_counters(intake->catalog)->feed.memory_full, full) && !full)
        log_info("there is memory again, and the records that waited for it are applied");
    return true;
}
