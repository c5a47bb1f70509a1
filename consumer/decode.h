/* Turns a Kafka record's key and value into an event. */
#pragma once

#include "catalog/event.h"
#include "catalog/vector.h"

/* One thread's scratch space. Zero it and set `shape`. */
struct decoder {
    struct vector_shape shape;
    struct json json;
    struct text metadata;
    float vector[MAX_DIM];
};

struct record {
    const char *key, *value; /* NULL if absent; a NULL value is a tombstone */
    size_t key_length, value_length;
};

/* Leaves the timestamp and source to the caller. The event is valid until the next call. */
bool decode_event(struct decoder *decoder, struct record record, struct event *event,
                  struct error *error);

void decoder_release(struct decoder *decoder);
