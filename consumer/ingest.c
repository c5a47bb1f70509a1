#include "consumer/ingest.h"

#include <assert.h>
#include <inttypes.h>

#include "base/clock.h"
#include "base/log.h"
#include "consumer/epochs.h"
#include "consumer/monitor/fingerprints.h"

#define COMPLAIN_EVERY (10 * SECOND)
#define RETRY_EVERY SECOND

enum { MANY_REJECTS = 100 };

static const char *topic_name(const struct ingest *ingest, const struct partition_cursor *cursor)
{
    return ingest->settings->topics->items[cursor_topic(cursor)];
}

static bool holds_rows(const struct ingest *ingest, const struct partition_cursor *cursor)
{
    return topic_kind(ingest->settings->kinds, topic_name(ingest, cursor)) == TOPIC_ROWS;
}

/* ---- Applying an event ---- */

/* The topics of items and of expiries, which come before those of the joins. */
static size_t count_event_topics(const struct ingest *ingest)
{
    return ingest->settings->topics->count - ingest->settings->kinds.joins->count;
}

/* Whether the log may drop this expiry sooner than an activation that it ends. */
static bool is_short_lived(struct ingest *ingest, const struct partition_cursor *cursor,
                           bool is_tombstone)
{
    struct topic_config own = *assignment_topic_config(ingest->assignment, cursor_topic(cursor));
    if (is_tombstone && own.compacts)
        return true;
    if (!topic_deletes_old_records(own))
        return false;
    for (size_t topic = 0; topic < count_event_topics(ingest); topic++) {
        struct topic_config other = *assignment_topic_config(ingest->assignment, topic);
        bool keeps_longer = own.retention >= 0 && other.retention > own.retention;
        if (!topic_deletes_old_records(other) || keeps_longer)
            return true;
    }
    return false;
}

/* Only its offset can order an event without a timestamp, and that takes one of the same id before
 * it in its partition. */
static bool check_order_is_known(struct ingest *ingest, const struct event *event,
                                 struct error *error)
{
    if (!event->lacks_timestamp || event->op != OP_EXPIRE || count_event_topics(ingest) == 1)
        return true;
    if (catalog_has_event_from(ingest->catalog, &event->id, event->partition))
        return true;
    return FAIL(error, ERROR_INVALID_TIME,
                "the expiry's record has no timestamp, so it cannot be ordered against another "
                "topic's; have the producer set one, or give the topic "
                "message.timestamp.type=LogAppendTime");
}

static bool apply_event(struct ingest *ingest, const struct partition_cursor *cursor,
                        struct fetched *fetched, struct error *error)
{
    struct event *event = &fetched->event;
    bool is_tombstone = !fetched->message->payload;
    event->is_short_lived = event->op == OP_EXPIRE && is_short_lived(ingest, cursor, is_tombstone);
    if (!check_order_is_known(ingest, event, error))
        return false;
    if (cursor->blocked_at) {
        catalog_read_ahead(ingest->catalog, *event, clock_wall());
        return true;
    }
    if (!catalog_apply(ingest->catalog, event, clock_wall(), error)) {
        /* The partition is about to be blocked here, so this is the first event read ahead. */
        if (error->code == ERROR_OUT_OF_MEMORY)
            catalog_read_ahead(ingest->catalog, *event, clock_wall());
        return false;
    }
    if (event->vector) {
        ingest->has_accepted = true;
        ingest->rejected_in_a_row = 0;
    }
    return true;
}

/* ---- Applying a row ---- */

static uint32_t join_of(const struct ingest *ingest, const struct partition_cursor *cursor)
{
    return join_of_topic(ingest->settings->kinds.joins, topic_name(ingest, cursor));
}

/* Fails only for lack of memory. */
static bool apply_row(struct ingest *ingest, const struct partition_cursor *cursor,
                      const struct fetched *fetched, struct error *error)
{
    uint32_t join = join_of(ingest, cursor);
    int64_t offset = fetched->message->offset;
    if (!cursor->blocked_at &&
        catalog_apply_row(ingest->catalog, join, &fetched->event, offset, error))
        return true;
    /* The partition is blocked, or is about to be, so the record will come again in its turn. */
    struct event ahead = fetched->event;
    ahead.partition |= PARTITION_READ_AHEAD;
    catalog_apply_row(ingest->catalog, join, &ahead, offset, &(struct error){});
    return cursor->blocked_at != 0;
}

/* Compaction will leave the rejected record as its key's only one, and a replay will then find no
 * row. So the row goes now. If memory is short for that, `error` says so instead. */
static void remove_rejected_row(struct ingest *ingest, const struct partition_cursor *cursor,
                                const struct fetched *fetched, struct error *error)
{
    if (error_is_transient(error) || !fetched->event.id.length)
        return;
    assert(fetched->event.op == OP_EXPIRE);
    struct error failure;
    if (!apply_row(ingest, cursor, fetched, &failure))
        *error = failure;
}

/* ---- Applying a truncation ---- */

/* A topic of items counts even before its partitions are known. */
static bool items_have_several_partitions(struct ingest *ingest)
{
    const struct consumer_settings *settings = ingest->settings;
    const struct progress *progress = catalog_progress(ingest->catalog);
    size_t topics = 0, partitions = 0;
    for (size_t i = 0; i < settings->topics->count; i++)
        if (topic_kind(settings->kinds, settings->topics->items[i]) == TOPIC_ITEMS)
            topics++;
    for (uint32_t i = 0; i < assignment_count(ingest->assignment); i++)
        if (topic_kind(settings->kinds, progress_get(progress, i)->topic) == TOPIC_ITEMS)
            partitions++;
    return topics > 1 || partitions > 1;
}

static bool topic_has_several_partitions(struct ingest *ingest, size_t topic)
{
    size_t partitions = 0;
    for (uint32_t i = 0; i < assignment_count(ingest->assignment); i++)
        if (cursor_topic(assignment_cursor(ingest->assignment, i)) == topic)
            partitions++;
    return partitions > 1;
}

/* A truncation is one record, so only its own partition says which rows came before it. And only
 * the topic's name says that it holds no other table's. Returns NULL if it is safe. */
static const char *why_truncate_is_unsafe(struct ingest *ingest,
                                          const struct partition_cursor *cursor,
                                          const struct fetched *fetched)
{
    bool is_of_join = holds_rows(ingest, cursor);
    if (is_of_join && topic_has_several_partitions(ingest, cursor_topic(cursor)))
        return "the rows come from more than one partition";
    if (!is_of_join && items_have_several_partitions(ingest))
        return "the items come from more than one partition";
    if (fetched->event.is_compacted)
        return "the topic is compacted";
    const char *topic = topic_name(ingest, cursor);
    const char *dot = strrchr(topic, '.');
    const char *last_part = dot ? dot + 1 : topic;
    if (strcmp(last_part, fetched->table) != 0)
        return "the topic is not named after it";
    return NULL;
}

/* One that is unsafe fails with the error that its decoding has left. */
static bool apply_truncation(struct ingest *ingest, const struct partition_cursor *cursor,
                             const struct fetched *fetched, struct error *error)
{
    if (cursor->blocked_at)
        return true;
    const char *obstacle = why_truncate_is_unsafe(ingest, cursor, fetched);
    if (obstacle) {
        warnings_raise(
            catalog_warnings(ingest->catalog), WARNING_TRUNCATE_NOT_APPLIED,
            "The table \"%.64s\" was truncated, which cannot be applied exactly, since %s",
            fetched->table, obstacle);
        return false;
    }
    if (holds_rows(ingest, cursor)) {
        log_info("the table \"%.64s\" was truncated, so its join has no rows", fetched->table);
        catalog_clear_rows(ingest->catalog, join_of(ingest, cursor));
        return true;
    }
    log_info("the table \"%.64s\" was truncated, so every item expires", fetched->table);
    struct event expiry = {.op = OP_EXPIRE,
                           .timestamp = fetched->event.timestamp,
                           .partition = fetched->event.partition};
    return catalog_expire_all(ingest->catalog, expiry, clock_wall(), error);
}

/* ---- A record that fails ---- */

static void reject(struct ingest *ingest, const struct partition *partition,
                   const struct fetched *fetched, const struct error *error)
{
    const rd_kafka_message_t *message = fetched->message;
    struct reject entry = {partition->topic, message->offset, partition->number, *error,
                           fetched->event.id};
    entry.timestamp = rd_kafka_message_timestamp(message, NULL);
    rejects_add(catalog_rejects(ingest->catalog), &entry);
    /* A row says nothing about the items, and a healthy stream has late updates too. */
    bool is_row = topic_kind(ingest->settings->kinds, partition->topic) == TOPIC_ROWS;
    if (!is_row && error->code != ERROR_UNKNOWN_ITEM) {
        ingest->rejected_in_a_row++;
        ingest->last_reject = *error;
        if (fetched->event.id.length)
            catalog_note_reject(ingest->catalog, &fetched->event, error->message, clock_wall());
    }
    dead_letters_send(ingest->dead_letters, message, error);
    bool is_due = clock_due(&ingest->next_reject_log, COMPLAIN_EVERY);
    log_write(is_due ? LOG_LEVEL_WARN : LOG_LEVEL_DEBUG,
              "rejected %s partition %d offset %" PRId64 ": %s (/v1/rejects lists the latest)",
              partition->topic, partition->number, message->offset, error->message);
}

static void block(struct ingest *ingest, struct partition_cursor *cursor,
                  const struct partition *partition, const rd_kafka_message_t *message,
                  const struct error *error)
{
    cursor->blocked_at = clock_steady();
    if (error->code != ERROR_OUT_OF_MEMORY)
        return;
    cursor->lacked_memory = true;
    ingest->counters->memory_full = true;
    if (clock_due(&ingest->next_memory_log, MINUTE))
        log_error("%s, so %s partition %d waits at offset %" PRId64
                  "; queries and expiries go on, and no event is dropped",
                  error->message, partition->topic, partition->number, message->offset);
}

static void block_or_reject(struct ingest *ingest, struct partition_cursor *cursor,
                            const struct partition *partition, const struct fetched *fetched,
                            const struct error *error)
{
    if (error->code == ERROR_UNAVAILABLE && !cursor->lacks_schema) {
        cursor->lacks_schema = true;
        cursor->lacked_schema = registry_last_missed(ingest->registry);
    }
    if (cursor->blocked_at)
        return; /* the record was read ahead, and will come again */
    if (error_is_transient(error))
        block(ingest, cursor, partition, fetched->message, error);
    else
        reject(ingest, partition, fetched, error);
}

/* ---- A record, from its bytes to its offset ---- */

/* Tells the event where in the log it stands. Whatever the record holds, the event carries that. */
static void place_in_log(struct ingest *ingest, const struct partition_cursor *cursor,
                         const struct partition *partition, struct fetched *fetched)
{
    struct event *event = &fetched->event;
    event->partition = cursor->global_number;
    event->is_compacted =
        assignment_topic_config(ingest->assignment, cursor_topic(cursor))->compacts;
    int64_t milliseconds = rd_kafka_message_timestamp(fetched->message, NULL);
    event->lacks_timestamp = milliseconds < 0 || milliseconds > INT64_MAX / MILLISECOND;
    if (!event->lacks_timestamp)
        event->timestamp = milliseconds * MILLISECOND;
    else if (partition->latest != TIME_ALWAYS)
        event->timestamp = partition->latest;
    else
        event->timestamp = 0;
}

static bool apply(struct ingest *ingest, const struct partition_cursor *cursor,
                  struct fetched *fetched, struct error *error)
{
    switch (fetched->state) {
    case FETCHED_EVENT:
        return apply_event(ingest, cursor, fetched, error);
    case FETCHED_ROW:
        return apply_row(ingest, cursor, fetched, error);
    case FETCHED_TRUNCATION:
        return apply_truncation(ingest, cursor, fetched, error);
    case FETCHED_FOREIGN:
        return true;
    case FETCHED_UNDECODED:
        if (holds_rows(ingest, cursor))
            remove_rejected_row(ingest, cursor, fetched, error);
        break; /* its decoding has left the error */
    }
    return false;
}

static void advance(struct ingest *ingest, const struct partition_cursor *cursor,
                    const struct fetched *fetched)
{
    const rd_kafka_message_t *message = fetched->message;
    struct progress *progress = catalog_progress(ingest->catalog);
    /* A row's timestamp does not move the watermark. */
    int64_t event_time = holds_rows(ingest, cursor) ? TIME_ALWAYS : fetched->event.timestamp;
    progress_advance(progress, cursor->index, message->offset + 1, event_time);
    struct partition *partition = progress_edit(progress, cursor->index);
    partition->last_record = fingerprint_of(message);
    partition->next_epoch = epoch_of(message) + 1;
    if (partition->verified_record.offset < 0)
        partition->verified_record = partition->last_record;

    if (fetched->state == FETCHED_FOREIGN) {
        counter_add(&ingest->counters->skipped, 1);
    } else if (!fetched->event.lacks_timestamp) {
        assert(ingest->unpublished < MAX_UNPUBLISHED);
        ingest->timestamps[ingest->unpublished++] = fetched->event.timestamp;
    }
}

void ingest_record(struct ingest *ingest, struct partition_cursor *cursor, struct fetched *fetched)
{
    assert(cursor->assigned && !fetched->message->err);
    const struct partition *partition =
        progress_get(catalog_progress(ingest->catalog), cursor->index);
    cursor->has_fetched = true;
    if (fetched->message->offset < partition->offset)
        return; /* it has been applied already */

    struct error error;
    decoding_finish(ingest->decoding, fetched, &error);
    place_in_log(ingest, cursor, partition, fetched);
    if (!apply(ingest, cursor, fetched, &error))
        block_or_reject(ingest, cursor, partition, fetched, &error);

    if (cursor->blocked_at)
        cursor->read_ahead_to = fetched->message->offset + 1;
    else
        advance(ingest, cursor, fetched);
}

void ingest_end(struct ingest *ingest, struct partition_cursor *cursor, int64_t offset)
{
    cursor->has_fetched = true;
    if (cursor->blocked_at)
        cursor->read_ahead_to = offset;
    else
        progress_reach_end(catalog_progress(ingest->catalog), cursor->index, offset);
}

/* ---- Between turns ---- */

static bool is_read_ahead(const struct partition_cursor *cursor)
{
    return cursor->blocked_at && !cursor->lacks_schema && cursor->seen.at > cursor->blocked_at;
}

/* Every record from before this time has been applied or read ahead; 0 if that is not known. */
static int64_t seen_until(struct ingest *ingest)
{
    const struct progress *progress = catalog_progress(ingest->catalog);
    int64_t until = TIME_NEVER;
    for (uint32_t index = 0; index < assignment_count(ingest->assignment); index++) {
        const struct partition_cursor *cursor = assignment_cursor(ingest->assignment, index);
        int64_t seen_at = progress_get(progress, index)->current_at;
        if (is_read_ahead(cursor))
            seen_at = cursor->seen.at + clock_wall_offset();
        if (seen_at < until)
            until = seen_at;
    }
    return until > 0 ? until : 0;
}

static void make_room(struct ingest *ingest)
{
    int64_t until = seen_until(ingest);
    struct log_origin *origin = &progress_edit_summary(catalog_progress(ingest->catalog))->origin;
    if (until > origin->began_at) /* so that a long wait is not taken for missed tombstones */
        origin->began_at = until;
    catalog_forget_expired(ingest->catalog, until);
}

static bool resume_with_schemas(struct ingest *ingest, struct error *error)
{
    for (uint32_t index = 0; index < assignment_count(ingest->assignment); index++) {
        struct partition_cursor *cursor = assignment_cursor(ingest->assignment, index);
        if (cursor->lacks_schema &&
            !registry_is_pending(ingest->registry, &cursor->lacked_schema) &&
            !assignment_resume(ingest->assignment, cursor, error))
            return false;
    }
    /* Last, so that it does not outlast the wait. */
    struct warnings *warnings = catalog_warnings(ingest->catalog);
    struct error trouble;
    if (registry_has_trouble(ingest->registry, &trouble))
        warnings_raise(warnings, WARNING_REGISTRY_UNAVAILABLE, "Records wait for %.500s",
                       trouble.message);
    else
        warnings_clear(warnings, WARNING_REGISTRY_UNAVAILABLE);
    struct schema_id encrypted;
    if (registry_has_encrypted(ingest->registry, &encrypted))
        warnings_raise(warnings, WARNING_ENCRYPTED_FIELDS,
                       "Records have the schema %s, which has an ENCRYPT rule", encrypted.text);
    return true;
}

bool ingest_awaits_registry(struct ingest *ingest)
{
    return registry_has_trouble(ingest->registry, &(struct error){0});
}

bool ingest_awaits_only_memory(struct ingest *ingest)
{
    const struct progress *progress = catalog_progress(ingest->catalog);
    if (!ingest->counters->memory_full || !progress_summary(progress)->complete)
        return false;
    for (uint32_t index = 0; index < assignment_count(ingest->assignment); index++)
        if (partition_has_backlog(progress_get(progress, index)) &&
            !is_read_ahead(assignment_cursor(ingest->assignment, index)))
            return false;
    return true;
}

bool ingest_retry(struct ingest *ingest, struct error *error)
{
    if (ingest->registry && !resume_with_schemas(ingest, error))
        return false;
    if (!clock_due(&ingest->next_retry, RETRY_EVERY))
        return true;
    if (ingest->counters->memory_full && assignment_count(ingest->assignment))
        make_room(ingest);
    bool full = false;
    for (uint32_t index = 0; index < assignment_count(ingest->assignment); index++) {
        struct partition_cursor *cursor = assignment_cursor(ingest->assignment, index);
        if (progress_get(catalog_progress(ingest->catalog), index)->offset >= cursor->read_ahead_to)
            cursor->lacked_memory = false;
        if (cursor->lacked_memory)
            full = true;
        if (is_read_ahead(cursor) && catalog_has_room(ingest->catalog) &&
            !assignment_resume(ingest->assignment, cursor, error))
            return false;
    }
    bool was_full = atomic_exchange(&ingest->counters->memory_full, full);
    if (was_full && !full)
        log_info("there is memory again, and the records that waited for it are applied");
    return true;
}

void ingest_review_rejects(struct ingest *ingest)
{
    struct warnings *warnings = catalog_warnings(ingest->catalog);
    if (ingest->has_accepted)
        warnings_clear(warnings, WARNING_ALL_RECORDS_REJECTED);
    ingest->has_accepted = false;
    bool never_had_a_vector = graph_slots(catalog_graph(ingest->catalog)) == 0;
    uint64_t too_many = never_had_a_vector ? 1 : MANY_REJECTS;
    if (progress_summary(catalog_progress(ingest->catalog))->ready &&
        ingest->rejected_in_a_row >= too_many)
        warnings_raise(warnings, WARNING_ALL_RECORDS_REJECTED,
                       "Records are rejected (%" PRIu64
                       " in a row) and none with a vector is accepted. The latest: %.400s",
                       ingest->rejected_in_a_row, ingest->last_reject.message);
}
