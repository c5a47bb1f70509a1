/* How far into the log the catalog is. It lives in mirrors, so each snapshot carries the offsets
 * that it reflects. The writer calls everything here that takes no view. */
#pragma once

#include "graph/buffers.h"

enum { MAX_PARTITIONS = 65536 };

struct partition {
    const char *topic;
    int32_t number;
    int64_t offset;     /* the next one to apply */
    int64_t end_offset; /* the broker's, as last heard; -1 until then */
    int64_t goal;       /* the first end offset heard: the backlog that readiness waits for */
    int64_t latest;     /* the highest record timestamp so far */
    int64_t lowest[2];  /* among the records of this group and the one before */
    uint64_t records;
};

struct progress_summary {
    uint32_t partitions;
    bool complete; /* every topic's partitions are known */
    bool ready;
};

struct progress {
    struct mirror partitions, summary;
};

bool progress_init(struct progress *progress, struct buffers *buffers, struct error *error);
void progress_release(struct progress *progress);

/* Gives the new partition's index. The topic's name is copied. */
bool progress_add(struct progress *progress, const char *topic, int32_t number, uint32_t *index,
                  struct error *error);
void progress_complete(struct progress *progress);

/* All before `offset` is applied. `timestamp` is the last record's, or TIME_ALWAYS. */
void progress_advance(struct progress *progress, uint32_t index, int64_t offset, int64_t timestamp);
void progress_set_end(struct progress *progress, uint32_t index, int64_t end_offset);

/* The broker has nothing more to deliver for now. The offset may be past the last record, or short
 * of the end: transactions leave markers, and an open one holds back what follows it. */
void progress_exhaust(struct progress *progress, uint32_t index, int64_t offset);

/* Works out readiness, which once reached is never lost. */
void progress_review(struct progress *progress);

/* The event time that every partition has reached. A partition with a backlog holds it back; an
 * idle one does not. It never passes `now`. */
int64_t progress_event_time(const struct progress *progress, int64_t now);

const struct partition *progress_get(const struct progress *progress, uint32_t index);
bool progress_ready(const struct progress *progress);

struct progress_summary progress_seen(const struct progress *progress, const struct view *view);
struct partition progress_seen_partition(const struct progress *progress, const struct view *view,
                                         uint32_t index);
