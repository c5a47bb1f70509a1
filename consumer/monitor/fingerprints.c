#include "consumer/monitor/fingerprints.h"

#include "base/clock.h"
#include "base/hash.h"

#define FETCH_TIMEOUT (3 * SECOND) /* since the last answer */
#define POLL_EVERY (2 * MILLISECOND)
#define WAKE_EVERY (20 * MILLISECOND) /* since librdkafka can miss the start of a fetch */

struct fetcher {
    struct client *client;
    struct check *check;
    int64_t answered_at;
};

struct fingerprint fingerprint_of(const rd_kafka_message_t *message)
{
    uint64_t hash = (uint64_t)rd_kafka_message_timestamp(message, NULL);
    hash = hash_seeded(message->key, message->key ? message->key_len : 0, hash);
    hash = hash_seeded(message->payload, message->payload ? message->len : 0, hash);
    return (struct fingerprint){message->offset, hash};
}

static bool in_log(const struct finding *finding, struct fingerprint fingerprint)
{
    return fingerprint.offset >= finding->first_offset && fingerprint.offset < finding->end_offset;
}

/* The client starts no assignment while a commit is unanswered, so these fetches use its older
 * interface, which knows nothing of groups.
 *
 * Each fetch has a queue of its own. librdkafka fetches nothing for a queue that holds a record,
 * and may then sleep for a second, so in a shared queue each answer would hold up the others. */
static void start_fetching(const struct fetcher *fetcher, struct finding *finding)
{
    finding->answers = rd_kafka_queue_new(fetcher->client->kafka);
    if (rd_kafka_consume_start_queue(fetcher->check->topics[finding->topic].handle,
                                     finding->seen.number, finding->compared.offset,
                                     finding->answers) == 0)
        return;
    rd_kafka_queue_destroy(finding->answers);
    finding->answers = NULL;
}

static void stop_fetching(const struct fetcher *fetcher, struct finding *finding)
{
    if (!finding->answers)
        return;
    rd_kafka_consume_stop(fetcher->check->topics[finding->topic].handle, finding->seen.number);
    rd_kafka_queue_destroy(finding->answers);
    finding->answers = NULL;
}

/* The verified record is compared first, and then the last record. Either alone would miss
 * something: the last may itself be from a new log, and a log may have been cut back only as far as
 * the verified one. */
static void fetch_next(const struct fetcher *fetcher, struct finding *finding)
{
    const struct partition *seen = &finding->seen;
    bool verified_is_due = finding->compared.offset < seen->verified_record.offset &&
                           in_log(finding, seen->verified_record);
    bool last_is_due =
        finding->compared.offset < seen->last_record.offset && in_log(finding, seen->last_record);
    if (!verified_is_due && !last_is_due) {
        finding->verification = VERIFICATION_PASSED;
        return;
    }
    finding->compared = verified_is_due ? seen->verified_record : seen->last_record;
    start_fetching(fetcher, finding);
}

static void take_answer(const struct fetcher *fetcher, struct finding *finding,
                        const rd_kafka_message_t *message)
{
    stop_fetching(fetcher, finding);
    if (message->err && message->err != RD_KAFKA_RESP_ERR__PARTITION_EOF)
        return;
    /* Only compaction can take a record from the middle of a log. */
    struct topic_config config = fetcher->check->topics[finding->topic].config;
    bool found = !message->err && message->offset == finding->compared.offset;
    bool differs = found && fingerprint_of(message).hash != finding->compared.hash;
    bool is_lost = !found && config.deletes && !config.compacts;
    if (differs || is_lost)
        finding->verification = VERIFICATION_FAILED;
    else
        fetch_next(fetcher, finding);
}

/* Returns whether any fetch is still under way. */
static bool take_answers(struct fetcher *fetcher)
{
    bool is_fetching = false;
    for (uint32_t i = 0; i < fetcher->check->finding_count; i++) {
        struct finding *finding = &fetcher->check->findings[i];
        rd_kafka_message_t *message =
            finding->answers ? rd_kafka_consume_queue(finding->answers, 0) : NULL;
        if (message) {
            take_answer(fetcher, finding, message);
            rd_kafka_message_destroy(message);
            fetcher->answered_at = clock_steady();
        }
        is_fetching |= finding->answers != NULL;
    }
    return is_fetching;
}

void fingerprints_verify(struct client *client, struct check *check, const atomic_bool *stopping)
{
    struct fetcher fetcher = {client, check, clock_steady()};
    for (uint32_t i = 0; i < check->finding_count; i++)
        if (check->findings[i].verification == VERIFICATION_PENDING)
            fetch_next(&fetcher, &check->findings[i]);
    int64_t next_wake = 0;
    while (take_answers(&fetcher) && !*stopping &&
           clock_steady() < fetcher.answered_at + FETCH_TIMEOUT) {
        clock_sleep(POLL_EVERY);
        if (clock_due(&next_wake, WAKE_EVERY))
            client_wake_brokers(client);
    }
    for (uint32_t i = 0; i < check->finding_count; i++)
        stop_fetching(&fetcher, &check->findings[i]);
}
