/* The latest rejected records, and counts of all of them. Any thread may call these. */
#pragma once

#include <pthread.h>

#include "base/counter.h"
#include "base/error.h"
#include "catalog/id.h"

enum { REJECTS_KEPT = 100 };

struct reject {
    const char *topic; /* lives as long as the catalog */
    int64_t offset;
    int32_t partition;
    struct error error;
    struct id id;      /* empty if none could be read */
    int64_t timestamp; /* the record's, in milliseconds as Kafka has it; negative if it has none */
};

struct rejects {
    pthread_mutex_t lock;
    struct reject ring[REJECTS_KEPT];
    struct counter total, by_reason[ERROR_REJECT_CODES];
};

void rejects_init(struct rejects *rejects);
void rejects_release(struct rejects *rejects);

void rejects_add(struct rejects *rejects, const struct reject *reject);

/* Oldest first. Returns how many. */
size_t rejects_copy(struct rejects *rejects, struct reject out[REJECTS_KEPT]);
