#include "consumer/proof.h"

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
    *mark = finding->seen.witness;
    if (!in_log(finding, *mark))
        *mark = finding->seen.last;
    return in_log(finding, *mark);
}

/* Returns whether a fetch is under way. */
static bool fetch_next(struct client *prober, struct finding *finding)
{
    struct mark mark;
    struct error error;
    if (next_mark(finding, &mark))
        return client_assign(prober, &finding->seen, mark.offset, &error);
    finding->proof = PROOF_PASSED;
    return false;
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

static void take_answer(struct client *prober, struct finding *finding,
                        const rd_kafka_message_t *message)
{
    struct mark mark;
    next_mark(finding, &mark);
    client_unassign(prober, &finding->seen);
    finding->fetching = false;
    if (message->err && message->err != RD_KAFKA_RESP_ERR__PARTITION_EOF)
        return;
    if (!message->err && message->offset == mark.offset && proof_mark(message).hash != mark.hash)
        finding->proof = PROOF_FAILED;
    else if (mark.offset == finding->seen.last.offset)
        finding->proof = PROOF_PASSED;
    if (finding->proof == PROOF_PENDING) {
        finding->seen.witness = finding->seen.last;
        finding->fetching = fetch_next(prober, finding);
    }
}

void proof_seek(struct client *prober, struct survey *survey, const atomic_bool *stopping)
{
    uint32_t fetches = 0;
    for (uint32_t i = 0; i < survey->finding_count; i++) {
        struct finding *finding = &survey->findings[i];
        finding->fetching = finding->proof == PROOF_PENDING && fetch_next(prober, finding);
        fetches += finding->fetching;
    }
    for (int64_t heard = clock_steady();
         fetches > 0 && !*stopping && clock_steady() < heard + PATIENCE;) {
        rd_kafka_message_t *message = rd_kafka_consumer_poll(prober->kafka, 50);
        struct finding *finding = message ? addressee(survey, message) : NULL;
        if (finding) {
            take_answer(prober, finding, message);
            fetches -= !finding->fetching;
            heard = clock_steady();
        }
        if (message)
            rd_kafka_message_destroy(message);
    }
    for (uint32_t i = 0; i < survey->finding_count; i++)
        if (survey->findings[i].fetching)
            client_unassign(prober, &survey->findings[i].seen);
}
