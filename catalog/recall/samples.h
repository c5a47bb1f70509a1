/* Real queries, on their way to the recall monitor. Readers never wait here, and while all places
 * are taken an offer costs two loads. Private to catalog/. */
#pragma once

#include "catalog/query/reader.h"

enum { SAMPLES = 16 };

enum sample_state { SAMPLE_CLOSED, SAMPLE_EMPTY, SAMPLE_FILLING, SAMPLE_FULL };

struct sample {
    _Atomic enum sample_state state;
    uint32_t k, ef;
    struct id query_item; /* empty for none */
    ARRAY(float) vector;
    struct text filter;
};

/* Starts zeroed, and takes nothing until it is opened. */
struct samples {
    atomic_uint next_in;
    unsigned next_out;
    struct sample places[SAMPLES];
};

void samples_open(struct samples *samples);
void samples_release(struct samples *samples);

void samples_offer(struct samples *samples, const struct query *query, uint32_t k, size_t dim);

/* NULL if there is none. The one taker sets it to SAMPLE_EMPTY when done. */
struct sample *samples_take(struct samples *samples);
