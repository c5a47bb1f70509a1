/* Decodes fetched records on the writer's helpers. Private to consumer/.
 *
 * Only successes are kept. The writer decodes any other record again in its turn, so that rejects,
 * truncations and missing schemas are dealt with in one place, and in order. */
#pragma once

#include <librdkafka/rdkafka.h>

#include "catalog/catalog.h"
#include "events/decode.h"

enum { MAX_FETCHED = MAX_POOL_TASKS };

struct fetched {
    rd_kafka_message_t *message;
    enum {
        FETCHED_UNDECODED,
        FETCHED_FOREIGN,
        FETCHED_DECODED
    } state; /* the second: another shard's */
    struct event event;
    struct text storage; /* what the event points to */
};

typedef void fetched_taker(void *context, struct fetched *fetched);

/* Zero it, set the first three fields, and call decoding_open(). */
struct decoding {
    struct catalog *catalog;
    const struct string_list *expiry_topics;
    struct schema_source schemas; /* which any thread may use */

    struct decoder *decoders; /* one for each thread */
    unsigned decoder_count;
    uint32_t count;
    struct fetched records[MAX_FETCHED];
};

bool decoding_open(struct decoding *decoding, struct mapping mapping, struct error *error);
void decoding_close(struct decoding *decoding);

/* The caller keeps the message. */
void decoding_add(struct decoding *decoding, rd_kafka_message_t *message);

/* Decodes what was added, unless the writer would have to do so alone, and has the writer take each
 * in order. It takes the first while the helpers still decode the last. */
void decoding_run(struct decoding *decoding, fetched_taker *take, void *context);

struct record record_of(const rd_kafka_message_t *message, const struct string_list *expiry_topics,
                        const struct schema_source *schemas);
