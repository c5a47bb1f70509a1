/* The ef of a query that names none, tuned by measured recall. Private to catalog/.
 *
 * The possible values are a geometric series of steps, scaled to k, and each class of queries has
 * its own step in force. A class is a power of two of k, with a beam search, or with a cell scan
 * and one formula or none. So a hard formula widens no search but its own.
 *
 * Each sampled query is tried at every step, so evidence about a lower ef
 * comes without serving at it. The step in force starts high, and is then the lowest whose recall
 * is two standard errors above the target. When the latest samples disagree with the older ones,
 * the data has shifted, and the older ones are dropped.
 *
 * A mean can hide a minority of hard queries. So the tail, which is the tenth of the queries that
 * lie farthest from their results, has evidence of its own, and a target TAIL_ALLOWANCE lower.
 * And one client's easy queries must not lower the ef for the rest, so the target must also be met
 * with any one lane of clients (samples.h) left out.
 *
 * A larger graph needs a wider search, and may grow while no query comes. So once it has outgrown
 * the evidence, the ef rises in proportion to it, up to the one that it started at. The next sample
 * then drops that evidence. */
#pragma once

#include "catalog/recall/samples.h"

enum {
    EF_STEPS = 60,
    FIRST_STEP = 36, /* an ef of 128 for ten results */
    K_CLASSES = 15,
    SCAN_CLASSES = 32,
    RANKED_DISTANCES = 200,
};

#define TAIL_ALLOWANCE 0.05

/* Exponentially weighted sums of the samples' recall at each step. */
struct evidence {
    double weight, sums[EF_STEPS], squares[EF_STEPS];
    double sizes; /* the same sum of log2 of the graph's vertices */
};

struct population {
    struct evidence long_term, recent;
};

struct class_evidence {
    struct population all, tail;
    struct evidence lanes[LANES];
    uint64_t ranked;                    /* how many distances were ever noted */
    double distances[RANKED_DISTANCES]; /* a ring of the latest */
};

struct query_class {
    uint32_t key; /* under K_CLASSES for a beam search; otherwise a hash */
};

struct query_class class_of_beam_search(uint32_t k);
struct query_class class_of_cell_scan(const struct formula *formula, uint32_t k);

enum { CLASSES = K_CLASSES + SCAN_CLASSES };

/* The classes of beam searches come first. The rest are those that were sampled most lately. */
struct ef_tuner {
    _Atomic uint32_t keys[CLASSES];
    _Atomic uint8_t steps[CLASSES];
    _Atomic uint32_t tuned_for[CLASSES]; /* the number of vertices that each step suits */
    _Atomic uint32_t vertices;
    uint64_t samples, sampled_at[CLASSES];
    struct class_evidence classes[CLASSES];
};

void ef_tuner_init(struct ef_tuner *tuner);

/* The writer reports the size of the graph at each publish. */
void ef_tuner_note_vertices(struct ef_tuner *tuner, uint32_t vertices);

/* Takes the steps of a checkpoint, which suit the graph as it was last reported. */
void ef_tuner_restore(struct ef_tuner *tuner, const uint8_t steps[K_CLASSES]);

/* Any thread may call these. */
void ef_tuner_save(const struct ef_tuner *tuner, uint8_t steps[K_CLASSES]);
unsigned ef_tuner_step(const struct ef_tuner *tuner, struct query_class class);
uint32_t ef_at_step(unsigned step, uint32_t k);

/* The ef that finds fewer results about as surely as the given one finds k. */
uint32_t ef_for_fewer(uint32_t ef, uint32_t k, uint32_t fewer);

/* ---- For one thread ---- */

/* Whether a query that lies at this distance from its kth result is among the farthest tenth of
 * the latest ones. */
bool ef_tuner_is_in_tail(struct ef_tuner *tuner, struct query_class class, double distance);

/* Records a query's distance for ef_tuner_is_in_tail(), as ef_tuner_add() also does. The tail's
 * gauge needs it even when the ef is fixed. */
void ef_tuner_note_distance(struct ef_tuner *tuner, struct query_class class, double distance);

struct graded_query {
    struct query_class class;
    uint32_t client;
    double distance;
    uint32_t vertices; /* of the graph that was searched */
    double recalls[EF_STEPS];
};

void ef_tuner_add(struct ef_tuner *tuner, const struct graded_query *query, double target);
