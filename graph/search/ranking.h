/* How a search ranks by a score other than the similarity. The graph knows the similarities and
 * keeps the columns, and its caller knows what to make of them. */
#pragma once

#include <stdint.h>

#include "base/bounds.h"

enum { MAX_RANKING_COLUMNS = 32, BOUNDED_TOGETHER = 256 };

struct float_ranges {
    alignas(64) float lows[BOUNDED_TOGETHER];
    float highs[BOUNDED_TOGETHER];
};

/* Slots, or sets of slots, of which the similarity and the columns' values are roughly known. */
struct bounding {
    uint32_t count;
    const uint32_t *slots; /* NULL for sets */
    struct float_ranges similarity;
    /* A slot's value is in `lows` alone. Where a set has only NaNs, so have both arrays. */
    struct float_ranges columns[MAX_RANKING_COLUMNS];

    /* Their scores lie within these. Both are NaN where there is no score, and -INFINITY where no
     * slot is acceptable. */
    alignas(64) double lows[BOUNDED_TOGETHER];
    double highs[BOUNDED_TOGETHER];
};

/* A column may hold foreign keys: whole numbers below this, which a float holds exactly. */
enum { MAX_KEY = 1 << 24 };

/* Keys are worked on in groups, so an array by key is this long. */
enum { KEYS_TOGETHER = 32 };

static inline uint32_t padded_key_count(uint32_t key_count)
{
    return (key_count + KEYS_TOGETHER - 1) / KEYS_TOGETHER * KEYS_TOGETHER;
}

struct ranking_column {
    uint32_t number;
    bool is_scored; /* the score depends on it */
    bool has_range; /* no slot is acceptable unless its value is from `low` to `high` */
    float low, high;

    /* Unless this is NULL, the column is among the key columns too, and a slot's value is the one
     * here for its key. */
    const float *by_key;
    float least, greatest; /* of those values */
};

struct key_column {
    uint32_t number, key_count;
    const uint64_t *acceptable; /* a bit for each key that an acceptable slot may have, or NULL */
    bool has_values;            /* some column goes by it */
};

struct ranking {
    uint32_t key_column_count;
    struct key_column key_columns[MAX_JOINS];
    uint32_t column_count;
    struct ranking_column columns[MAX_RANKING_COLUMNS];
    void (*bound)(void *context, struct bounding *bounding);

    /* Of an acceptable slot; NaN leaves it out. If this is NULL, the score is the similarity, and
     * bound() only rules slots out. It is then given some other measure that rises with it. */
    double (*score)(void *context, uint32_t slot, double similarity);
    void *context;
};
