#include "catalog/recall/samples.h"

#include "base/json/write.h"

void samples_open(struct samples *samples)
{
    for (int i = 0; i < SAMPLES; i++)
        atomic_compare_exchange_strong(&samples->places[i].state,
                                       &(enum sample_state){SAMPLE_CLOSED}, SAMPLE_EMPTY);
}

void samples_release(struct samples *samples)
{
    for (int i = 0; i < SAMPLES; i++) {
        array_free(&samples->places[i].vector);
        text_free(&samples->places[i].filter);
    }
}

void samples_offer(struct samples *samples, const struct query *query, uint32_t k, size_t dim)
{
    unsigned place = atomic_load_explicit(&samples->next_in, memory_order_relaxed);
    struct sample *sample = &samples->places[place];
    enum sample_state state = atomic_load_explicit(&sample->state, memory_order_relaxed);
    if (state != SAMPLE_EMPTY ||
        !atomic_compare_exchange_strong(&sample->state, &state, SAMPLE_FILLING))
        return;
    samples->next_in = (place + 1) % SAMPLES;
    sample->k = k;
    sample->ef = query->ef;
    sample->query_item.length = query->query_item ? query->query_item->id_length : 0;
    if (query->query_item)
        memcpy(sample->query_item.bytes, query->query_item->id, sample->query_item.length);
    array_clear(&sample->vector);
    text_clear(&sample->filter);
    if (array_reserve(&sample->vector, dim))
        memcpy(sample->vector.items, query->vector, (sample->vector.count = dim) * sizeof(float));
    if (query->filter)
        json_write_node(&sample->filter, query->filter->source);
    sample->state = sample->vector.failed || sample->filter.failed ? SAMPLE_EMPTY : SAMPLE_FULL;
}

struct sample *samples_take(struct samples *samples)
{
    for (unsigned i = 0; i < SAMPLES; i++) {
        unsigned place = (samples->next_out + i) % SAMPLES;
        if (samples->places[place].state == SAMPLE_FULL) {
            samples->next_out = place + 1;
            return &samples->places[place];
        }
    }
    return NULL;
}
