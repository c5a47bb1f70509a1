#include "catalog/warnings.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/log.h"

static const struct {
    const char *code, *remedy;
} kinds[WARNINGS] = {
    [WARNING_UPDATE_ON_COMPACTED_TOPIC] =
        {"update_on_compacted_topic",
         "Compaction keeps only a key's last record, so a replay will not find the whole item. "
         "Send whole activations, which from Debezium takes REPLICA IDENTITY FULL"},
    [WARNING_INCOMPLETE_ROW] =
        {"incomplete_row",
         "So a row is lost if its key changes or it is listed again, and a vector that is set to "
         "NULL is still served. Run ALTER TABLE ... REPLICA IDENTITY FULL, and update the rows "
         "again. Once the table has that, set events.null_vector=expire"},
    [WARNING_IMPLAUSIBLE_TIME] =
        {"implausible_time", "Send the item again with an RFC 3339 time, or with null for none"},
    [WARNING_IMPLAUSIBLE_VECTOR] = {"implausible_vector",
                                    "Send the item again with little-endian float32. Java's "
                                    "ByteBuffer needs order(ByteOrder.LITTLE_ENDIAN)"},
    [WARNING_MISSPELT_FIELD] =
        {"misspelt_field",
         "Give its name in that setting, restart and send SIGUSR2, or send the item again "
         "with the field renamed. If it means something else, set that setting to empty"},
    [WARNING_LATEST_RECORD_REJECTED] =
        {"latest_record_rejected",
         "It is served as it was before, if at all. If the topic is compacted, a replica that "
         "starts later lacks the item. Send it again, or expire it"},
    [WARNING_EXPIRY_IN_OTHER_PARTITION] =
        {"expiry_in_other_partition",
         "Kafka will drop the expiry and keep the activation, so a replay will bring the item "
         "back. Send a tombstone to the activation's partition too, or expire with "
         "{\"op\":\"expire\"} on a compacted topic. After adding partitions, copy the catalog to a "
         "new topic"},
    [WARNING_MISSING_TIMESTAMP] =
        {"missing_timestamp",
         "Events in different partitions are ordered by their timestamps, so the wrong one may "
         "win. Have the producer set them, or give the topic message.timestamp.type=LogAppendTime"},
    [WARNING_TRUNCATE_NOT_APPLIED] = {"truncate_not_applied",
                                      "Its rows are still served. Snapshot the table into a new "
                                      "topic, and use DELETE in place of TRUNCATE from now on"},
    [WARNING_LOG_START_DELETED] =
        {"log_start_deleted", "Items that were last sent before that are missing. Send the catalog "
                              "again to a topic with cleanup.policy=compact. If no item outlives "
                              "the topic's retention, add this code to warnings.ignore"},
    [WARNING_GAP_IGNORED] =
        {"gap_ignored", "Items may be missing, or served after their expiry. Once the log "
                        "holds the whole catalog, SIGUSR2 or kafka.on_gap=replace rebuilds it"},
    [WARNING_ALL_RECORDS_REJECTED] = {"all_records_rejected",
                                      "Check --dim and the events settings against /v1/rejects, "
                                      "and then start without the checkpoint"},
    [WARNING_KEY_IS_NOT_ID] =
        {"key_is_not_id",
         "A tombstone expires only the id that its key spells, so deleted items are still served. "
         "Key each record by exactly its id, or expire with {\"op\":\"expire\",\"id\":...}. To "
         "take the keys for the ids, set events.id to empty, restart and send SIGUSR2"},
    [WARNING_TOPIC_SETTINGS_UNKNOWN] =
        {"topic_settings_unknown", "Purged tombstones, and updates that compaction would "
                                   "lose, go unnoticed. Grant DescribeConfigs on the topic. If the "
                                   "broker has no such request, add this code to warnings.ignore"},
    [WARNING_REGISTRY_UNAVAILABLE] =
        {"registry_unavailable",
         "Their partitions are not applied until it answers, and nothing is lost. Check the "
         "registry, and registry.url with its credentials and CA"},
    [WARNING_NO_ROOM_FOR_COLUMN] =
        {"no_room_for_column",
         "Those queries are right, but they read every item that qualifies. Raise memory.limit if "
         "the catalog is near it. Otherwise rank by fewer fields, as by combining some in the "
         "producer"},
    [WARNING_INDEX_INCOMPLETE] = {"index_incomplete",
                                  "Answers are right, but a filter now reads every item. Give the "
                                  "process more memory, and restart it"},
    [WARNING_BOOST_MISSES_BEST] = {"boost_misses_best",
                                   "A boost ranks only the nearest items. Send that rank in its "
                                   "place, or give candidates if the nearest are what is meant"},
    [WARNING_INT8_LOSES_NEIGHBOURS] =
        {"int8_loses_neighbours",
         "Set index.precision to float16, and start with an empty data directory"},
    [WARNING_ENCRYPTED_FIELDS] =
        {"encrypted_fields",
         "Shelflife does not decrypt, so those fields are served and filtered as ciphertext. Read "
         "a decrypted copy of the topic. If you use none of them, add this code to "
         "warnings.ignore"},
    [WARNING_INVALID_TARGETING] =
        {"invalid_targeting",
         "No query with a context returns such an item. Send it again with a filter object, or if "
         "the field means something else, change search.targeting_field"},
    [WARNING_MIXED_TYPES] = {"mixed_types",
                             "A filter matches only one of the two. Send the items again with one "
                             "type, which for a file takes --type COLUMN=text or COLUMN=number"},
    [WARNING_JOIN_MATCHES_NOTHING] =
        {"join_matches_nothing",
         "So no item has its fields, and none is visible if it is required. Check the join's "
         "topic, that its records are keyed by what the field in its setting on holds, and "
         "/v1/rejects"},
    [WARNING_JOIN_HIDES_FIELD] = {"join_hides_field",
                                  "Queries and answers have only the join's row under that name. "
                                  "Give the join another name"},
    [WARNING_KEY_IN_TWO_PARTITIONS] =
        {"key_in_two_partitions",
         "Partitions have no order, so replicas may differ, and a removed row may come back. Send "
         "the table to a new topic with one partitioner, and point the join at that"},
    [WARNING_TARGETING_IN_OPTIONAL_JOIN] =
        {"targeting_in_optional_join",
         "An item whose row is late, removed or rejected is then served to every context. Set the "
         "join's required to true"},
    [WARNING_UPDATE_OVERWRITTEN] =
        {"update_overwritten", "An activation replaces the whole item. To keep fields that "
                               "another producer owns, read its topic as a join: see joins.md"},
    [WARNING_MAPPING_CHANGED] = {"mapping_changed",
                                 "Older items are served as they were read then. Send SIGUSR2 to "
                                 "read the log afresh, or put the settings back"},
    [WARNING_MODELS_TOPIC_UNUSABLE] =
        {"models_topic_unusable", "The models that are there go on. See `shelflife model list`, "
                                  "and add and promote what the topic lacks"},
    [WARNING_MODEL_STALLED] = {"model_stalled", "The other models go on"},
    [WARNING_LEADERS_UNCONFIRMED] =
        {"leaders_unconfirmed",
         "Until that ends, a partition that was interrupted is not read. Check that every broker "
         "can be reached, and can reach the controller. If this is a proxy or a service that gives "
         "each client its own leaders, set kafka.confirm_leaders=false"},
};

const char *warning_code(enum warning warning)
{
    return kinds[warning].code;
}

const char *warning_remedy(enum warning warning)
{
    return kinds[warning].remedy;
}

enum warning warning_named(const char *code)
{
    enum warning warning = 0;
    while (warning < WARNINGS && strcmp(kinds[warning].code, code) != 0)
        warning++;
    return warning;
}

void warnings_init(struct warnings *warnings, const struct string_list *ignored)
{
    pthread_mutex_init(&warnings->lock, NULL);
    for (size_t i = 0; ignored && i < ignored->count; i++)
        warnings->ignored |= 1U << warning_named(ignored->items[i]);
}

void warnings_release(struct warnings *warnings)
{
    pthread_mutex_destroy(&warnings->lock);
}

void warnings_raise(struct warnings *warnings, enum warning warning, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    pthread_mutex_lock(&warnings->lock);
    vsnprintf(warnings->causes[warning], WARNING_CAUSE_SIZE, format, arguments);
    if (warning >= ITEM_WARNINGS)
        warnings->counts[warning] = 1;
    pthread_mutex_unlock(&warnings->lock);
    va_end(arguments);
}

void warnings_clear(struct warnings *warnings, enum warning warning)
{
    pthread_mutex_lock(&warnings->lock);
    warnings->counts[warning] = 0;
    pthread_mutex_unlock(&warnings->lock);
}

void warnings_renew(struct warnings *warnings, enum warning warning, int64_t now)
{
    warnings->lapses_at[warning] = now + 10 * MINUTE;
}

void warnings_let_lapse(struct warnings *warnings, int64_t now)
{
    for (enum warning warning = SAVED_WARNINGS; warning < WARNINGS; warning++) {
        int64_t lapses_at = warnings->lapses_at[warning];
        if (lapses_at && lapses_at < now &&
            atomic_compare_exchange_strong(&warnings->lapses_at[warning], &lapses_at, 0))
            warnings_clear(warnings, warning);
    }
}

void warnings_count_item(struct warnings *warnings, unsigned before, unsigned after)
{
    if (before == after)
        return;
    pthread_mutex_lock(&warnings->lock);
    for (enum warning warning = 0; warning < ITEM_WARNINGS; warning++)
        warnings->counts[warning] += (after >> warning & 1) - (before >> warning & 1);
    pthread_mutex_unlock(&warnings->lock);
}

static uint32_t count_and_cause(struct warnings *warnings, enum warning warning,
                                char cause[WARNING_CAUSE_SIZE])
{
    pthread_mutex_lock(&warnings->lock);
    uint32_t count = warnings->counts[warning];
    if (count)
        memcpy(cause, warnings->causes[warning], WARNING_CAUSE_SIZE);
    pthread_mutex_unlock(&warnings->lock);
    return count;
}

bool warnings_cause(struct warnings *warnings, enum warning warning, char cause[WARNING_CAUSE_SIZE])
{
    return count_and_cause(warnings, warning, cause) > 0;
}

bool warnings_report(struct warnings *warnings, enum warning warning, struct text *out)
{
    char cause[WARNING_CAUSE_SIZE];
    uint32_t count =
        warnings->ignored >> warning & 1 ? 0 : count_and_cause(warnings, warning, cause);
    if (!count || !out)
        return count > 0;
    text_add(out, cause);
    if (count > 1)
        text_printf(out, " (%u items are like this)", count);
    text_printf(out, ". %s.", kinds[warning].remedy);
    return true;
}

void warnings_log(struct warnings *warnings)
{
    struct text message = {0};
    for (enum warning warning = 0; warning < WARNINGS; warning++) {
        text_clear(&message);
        if (warnings->logged >> warning & 1 || !warnings_report(warnings, warning, &message) ||
            message.failed)
            continue;
        log_warn("%s: %.*s", warning_code(warning), (int)message.length, message.bytes);
        warnings->logged |= 1U << warning;
    }
    text_free(&message);
}
