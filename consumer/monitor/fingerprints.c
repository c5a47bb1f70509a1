#include "consumer/monitor/fingerprints.h"

#include "base/clock.h"
#include "base/hash.h"

#define PATIENCE (3 * SECOND) /* since the last answer */

struct mark proof_mark(const rd_kafka_message_t *message)
{
    uint64_t hash = (uint64_t)rd_kafka_message_timestamp(message, NULL);
    hash = hash_seeded(message->key, message->key ? message->key_len : 0, hash);
    hash = hash_seeded(message->payload, message->payload ? message->len : 0, hash);
    return (struct mark){message->offset, hash};
}

static bool in_log(const struct finding *finding, struct mark mark)
{
    return mark.offset >= finding->first_offset && mark.offset < finding->end_offset;
}

/* The witness is compared first, and then the last record. Either would miss something: the last
 * may itself be from a new log, and a log may have been cut back only as far as the witness. */
static bool next_mark(const struct finding *finding, struct mark *mark)
{
    *mark = partition_state(&finding->seen)->witness;
    if (!in_log(finding, *mark))
        *mark = partition_state(&finding->seen)->last;
    return in_log(finding, *mark);
}

/* The client starts no assignment while a commit is unanswered, so these fetches use its older
 * interface, which knows nothing of groups. */
struct search {
    struct survey *survey;
    rd_kafka_queue_t *answers;
};

static void fetch_next(struct search search, struct finding *finding)
{
    struct mark mark;
    if (!next_mark(finding, &mark)) {
        finding->proof = PROOF_PASSED;
        return;
    }
    rd_kafka_topic_t *topic = search.survey->topics[finding->topic].handle;
    finding->fetching =
        rd_kafka_consume_start_queue(topic, finding->seen.number, mark.offset, search.answers) == 0;
}

static void stop_fetching(struct search search, struct finding *finding)
{
    if (finding->fetching)
        rd_kafka_consume_stop(search.survey->topics[finding->topic].handle, finding->seen.number);
    finding->fetching = false;
}

static struct finding *addressee(struct survey *survey, const rd_kafka_message_t *message)
{
    for (uint32_t i = 0; message->rkt && i < survey->finding_count; i++) {
        struct finding *finding = &survey->findings[i];
        if (finding->fetching && finding->seen.number == message->partition &&
            strcmp(finding->seen.topic, rd_kafka_topic_name(message->rkt)) == 0)
            return finding;
    }
    return NULL;
}

static void take_answer(struct search search, struct finding *finding,
                        const rd_kafka_message_t *message)
{
    struct mark mark;
    next_mark(finding, &mark);
    stop_fetching(search, finding);
    if (message->err && message->err != RD_KAFKA_RESP_ERR__PARTITION_EOF)
        return;
    /* Only compaction can take a record from the middle of a log. */
    struct retention retention = search.survey->topics[finding->topic].retention;
    bool found = !message->err && message->offset == mark.offset;
    if (found ? proof_mark(message).hash != mark.hash : retention.deletes && !retention.compacts) {
        finding->proof = PROOF_FAILED;
    } else if (mark.offset == partition_state(&finding->seen)->last.offset) {
        finding->proof = PROOF_PASSED;
    } else {
        edit_partition_state(&finding->seen)->witness = partition_state(&finding->seen)->last;
        fetch_next(search, finding);
    }
}

void proof_seek(struct client *prober, struct survey *survey, const atomic_bool *stopping)
{
    struct search search = {survey, rd_kafka_queue_new(prober->kafka)};
    uint32_t fetches = 0;
    for (uint32_t i = 0; i < survey->finding_count; i++) {
        if (survey->findings[i].proof == PROOF_PENDING)
            fetch_next(search, &survey->findings[i]);
        fetches += survey->findings[i].fetching;
    }
    for (int64_t heard = clock_steady();
         fetches > 0 && !*stopping && clock_steady() < heard + PATIENCE;) {
        rd_kafka_message_t *message = rd_kafka_consume_queue(search.answers, 50);
        struct finding *finding = message ? addressee(survey, message) : NULL;
        if (finding) {
            take_answer(search, finding, message);
            fetches -= !finding->fetching;
            heard = clock_steady();
        }
        if (message)
            rd_kafka_message_destroy(message);
    }
    for (uint32_t i = 0; i < survey->finding_count; i++)
        stop_fetching(search, &survey->findings[i]);
    rd_kafka_queue_destroy(search.answers);
}
