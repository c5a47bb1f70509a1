#include "consumer/decoding.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

enum { KEPT_STORAGE_BYTES = 32 << 10 };

static const char *find_header(const void *message, const char *name, size_t *length)
{
    rd_kafka_headers_t *headers;
    const void *value = NULL;
    if (!rd_kafka_message_headers(message, &headers))
        rd_kafka_header_get_last(headers, name, &value, length);
    return value;
}

struct record record_of(const rd_kafka_message_t *message, const struct string_list *expiry_topics,
                        const struct schema_source *schemas)
{
    return (struct record){message->key,
                           message->payload,
                           message->key_len,
                           message->len,
                           string_list_has(expiry_topics, rd_kafka_topic_name(message->rkt)),
                           find_header,
                           message,
                           schemas};
}

bool decoding_open(struct decoding *decoding, struct mapping mapping, struct error *error)
{
    unsigned threads = pool_threads(catalog_pool(decoding->catalog));
    decoding->decoders = memory_zeroed(threads * sizeof *decoding->decoders, error);
    for (; decoding->decoders && decoding->decoder_count < threads; decoding->decoder_count++) {
        decoding->decoders[decoding->decoder_count].shape = catalog_shape(decoding->catalog);
        decoding->decoders[decoding->decoder_count].mapping = mapping;
    }
    return decoding->decoders != NULL;
}

void decoding_close(struct decoding *decoding)
{
    for (unsigned i = 0; i < decoding->decoder_count; i++)
        decoder_release(&decoding->decoders[i]);
    free(decoding->decoders);
    for (size_t i = 0; i < MAX_FETCHED; i++)
        text_free(&decoding->records[i].storage);
}

void decoding_add(struct decoding *decoding, rd_kafka_message_t *message)
{
    struct fetched *fetched = &decoding->records[decoding->count++];
    fetched->message = message;
    fetched->state = FETCHED_UNDECODED;
}

static const void *keep(char **room, const void *bytes, size_t size)
{
    const void *copy = *room;
    if (size)
        *room = mempcpy(*room, bytes, size);
    return bytes ? copy : NULL;
}

/* Makes the event outlast the decoder's next use. */
static bool keep_event(struct fetched *fetched, size_t dim)
{
    struct event *event = &fetched->event;
    size_t vector_size = event->vector ? dim * sizeof(float) : 0, warning_sizes[ITEM_WARNINGS];
    size_t size = vector_size + event->metadata.length;
    for (size_t i = 0; i < ITEM_WARNINGS; i++)
        size += warning_sizes[i] = event->warnings[i] ? strlen(event->warnings[i]) + 1 : 0;
    if (fetched->storage.capacity > KEPT_STORAGE_BYTES || fetched->storage.failed)
        text_free(&fetched->storage);
    char *room = text_room(&fetched->storage, size);
    if (!room)
        return false;
    event->vector = keep(&room, event->vector, vector_size);
    event->metadata.bytes = keep(&room, event->metadata.bytes, event->metadata.length);
    for (size_t i = 0; i < ITEM_WARNINGS; i++)
        event->warnings[i] = keep(&room, event->warnings[i], warning_sizes[i]);
    return true;
}

struct run {
    struct decoding *decoding;
    fetched_taker *take;
    void *context;
    uint32_t taken;
};

static void decode_one(void *context, uint32_t index, unsigned thread)
{
    struct decoding *decoding = ((const struct run *)context)->decoding;
    struct fetched *fetched = &decoding->records[index];
    struct decoder *decoder = &decoding->decoders[thread];
    if (fetched->message->err)
        return;
    struct record record = record_of(fetched->message, decoding->expiry_topics, &decoding->schemas);
    struct shard shard = catalog_settings(decoding->catalog)->shard;
    struct error error;
    struct id id;
    if (shard.count > 1 && !decode_id_only(decoder, record, &id, &error))
        return;
    if (shard.count > 1 && shard_of(id.bytes, id.length, shard.count) != shard.index)
        fetched->state = FETCHED_FOREIGN;
    else if (decode_event(decoder, record, &fetched->event, &error) &&
             keep_event(fetched, decoder->shape.dim))
        fetched->state = FETCHED_DECODED;
}

/* A record that the writer must decode again waits for the helpers to end, since looking for its
 * schema may drop one that they are using. */
static void take_early(void *context, uint32_t index)
{
    struct run *run = context;
    if (run->taken == index && run->decoding->records[index].state != FETCHED_UNDECODED)
        run->take(run->context, &run->decoding->records[run->taken++]);
}

void decoding_run(struct decoding *decoding, fetched_taker *take, void *context)
{
    struct pool *pool = catalog_pool(decoding->catalog);
    struct run run = {decoding, take, context};
    if (decoding->count > 1 && pool_active_threads(pool) > 1)
        pool_run(pool, (struct pool_loop){decoding->count, decode_one, take_early, &run});
    while (run.taken < decoding->count)
        take(context, &decoding->records[run.taken++]);
}
