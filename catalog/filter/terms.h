/* The terms under which an item's metadata is indexed. Private to catalog/.
 *
 * A shown item has TERM_SHOWN, and a term for each of its fields, nested ones too. Each element of
 * a field then has:
 *   - a hash of both, if it is a scalar other than a fraction;
 *   - an ordered term, if it is a number, a string that reads as a time, or a place;
 *   - a few ordered terms if it is a string (string_terms.h).
 * A list also has an ordered term for its length. A hidden field (path.h) has only TERM_HIDDEN.
 *
 * Ordered terms sort by field and then roughly by value. They only narrow a search down, and the
 * item's own metadata has the last word. */
#pragma once

#include "catalog/filter/postings.h"
#include "catalog/filter/scalar.h"
#include "catalog/item.h"

#define TERM_SHOWN UINT64_C(0)

/* An ordered term is a set top bit, a bit for those that are apart, some of a hash, and a key. */
enum { ORDER_BITS = 36 };
#define LAST_KEY ((UINT64_C(1) << ORDER_BITS) - 1)

/* What a term says about a field. */
enum term_kind {
    TERM_FIELD,
    TERM_LIST, /* it may have several elements */
    TERM_NUMBER,
    TERM_TIME,
    TERM_STRING,
    TERM_PLACE,
    TERM_SIZE,   /* it is a list, whose length is the key */
    TERM_HIDDEN, /* it has a value that is not indexed, and that an $elemMatch can reach */
    TERM_TESTED, /* by the targeting; see tested_fields.h */
    TERM_ROW,    /* the number of the item's row in a join; see join/layout.h */
    TERM_ROW_STARTS,
    TERM_ROW_EXPIRES,
    TERM_KINDS,
};

/* These take a field's hash, from path.h. Kinds from TERM_KINDS on are targeting_terms.c's. */
uint64_t term_seed(uint64_t field, unsigned kind);

static inline uint64_t term_plain(uint64_t field, unsigned kind)
{
    return term_seed(field, kind) >> 1;
}

static inline uint64_t term_ordered(uint64_t seed, uint64_t key)
{
    return UINT64_C(1) << 63 | seed << (ORDER_BITS + 2) >> 2 | key;
}

/* The ranges of targeting and of joins rule slots out, so no term of the metadata may fall among
 * them by chance. */
static inline uint64_t term_ordered_apart(uint64_t seed, uint64_t key)
{
    return term_ordered(seed, key) | UINT64_C(1) << 62;
}

/* Returns false for a fraction. */
bool term_for_value(uint64_t field, const struct scalar *value, uint64_t *term);

/* Keys never fall as the value rises. A number's has about the precision of float32, and a time's
 * is good to eight seconds. */
uint64_t key_for_number(long double number);
uint64_t key_for_time(long double time);

static inline uint64_t term_for_row(uint32_t join, uint32_t number)
{
    return term_ordered_apart(term_seed(join, TERM_ROW), number);
}

static inline uint64_t term_for_row_time(enum term_kind kind, int64_t time)
{
    return term_ordered_apart(term_seed(0, kind), key_for_time(time));
}

typedef ARRAY(uint64_t) term_list;

/* Where one slot's terms go: into the index, out of it, or onto a list. */
struct term_sink {
    struct postings *postings;
    uint32_t slot;
    enum { SINK_ADD, SINK_REMOVE, SINK_LIST } action;
    term_list *list;
};

void term_emit(const struct term_sink *sink, uint64_t term);
