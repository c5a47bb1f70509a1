/* Items by id: the readers' side. Each thread opens a reader of its own.
 *
 * Between reader_enter() and reader_leave(), every answer comes from one snapshot and one moment,
 * and the items and vectors returned stay valid. Entering never waits. Do no I/O in between. */
#pragma once

#include "catalog/catalog.h"
#include "catalog/filter/filter.h"
#include "catalog/item.h"

struct reader;

enum id_state {
    ID_REMEMBERED, /* expired or never activated; kept for the ordering window */
    ID_SCHEDULED,
    ID_ACTIVE,
    ID_STATES,
};

struct item_counts {
    uint32_t ids[ID_STATES];
    uint32_t repairs_waiting;
};

struct status {
    uint64_t snapshot;
    bool ready;
    uint32_t partitions;
    struct item_counts counts;
};

/* What an item must meet. Either may be NULL. */
struct condition {
    const struct filter *filter;
    const struct metadata *context; /* for the items' targeting */
};

struct query {
    const float *vector;
    const struct item *query_item; /* or NULL */
    uint32_t k;                    /* 1 to MAX_K */
    uint32_t ef;                   /* 0 for the default */
    bool exact;
    bool on_event_loop; /* give up rather than take a millisecond or more */
    uint32_t client;    /* a hash of who asks, so that samples are drawn fairly */

    /* Zeros leave each of these out. */
    const struct filter *filter;
    const struct metadata *context;
    const struct item *const *excluded;
    uint32_t excluded_count;
    const char *group_field, *boost_field;
    uint32_t group_limit;
    const char *full_groups; /* a list, as in metadata, of values that may have no results */
    /* For a merge with other shards' results. An item in several groups is then in none, and does
     * not count towards k, so that nothing is passed over which the merge might want. */
    bool relaxed_groups;
    uint32_t candidates; /* for a boost; k to MAX_CANDIDATES */
    bool has_min_score;
    double min_score;
};

struct result {
    const struct item *item;
    double score, similarity; /* with and without any boost */
};

/* Valid until the reader's next search. */
struct results {
    const struct result *list;
    uint32_t count;
    bool gave_up;
    bool may_have_more;    /* it did not run out of items */
    double min_similarity; /* of those that a boost ranked; -INFINITY if it had all */
};

struct reader *reader_open(struct catalog *catalog, struct error *error);
void reader_close(struct reader *reader);

void reader_enter(struct reader *reader, int64_t now);
void reader_leave(struct reader *reader);

/* Until it leaves, long work asks every 50 microseconds or so whether it may go on. If not, it
 * gives up, and so does all further work. */
void reader_supervise(struct reader *reader, bool (*may_go_on)(void *context), void *context);
struct budget *reader_budget(struct reader *reader);

/* Lets a waiting writer pass, and keeps the snapshot. Searches do it by themselves. */
void reader_yield(struct reader *reader);

struct status reader_status(const struct reader *reader);
struct partition reader_partition(const struct reader *reader, uint32_t index);
struct progress_summary reader_progress(const struct reader *reader);

/* Offsets, summed over the partitions. */
struct backlog {
    uint64_t passed, ahead;
};

struct backlog reader_backlog(const struct reader *reader);

/* How long ago the log held nothing that the snapshot lacks; -1 if that has never been so. */
int64_t reader_staleness(const struct reader *reader);

/* An active or scheduled item, or NULL. */
const struct item *reader_find(const struct reader *reader, const struct id *id);

/* For an id that has expired and is still remembered. */
struct expiry {
    int64_t at;    /* TIME_NEVER for any other id */
    bool by_event; /* and not by the clock */
};
struct expiry reader_expiry(const struct reader *reader, const struct id *id);

bool reader_is_active(const struct reader *reader, const struct item *item);

/* As it is stored. It lasts until the next call. */
const float *reader_vector(struct reader *reader, const struct item *item);

/* The best min(k, qualifying) items, best first; equal scores in the order of their ids. If more
 * items tie than there are places, only an exact search is sure to pick the lowest ids. */
bool reader_search(struct reader *reader, const struct query *query, struct results *results,
                   struct error *error);
