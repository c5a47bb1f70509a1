#include "catalog/filter/string_terms.h"

#include "base/hash.h"

enum {
    CHUNK_BYTES = 4,
    MAX_CHUNKS = 24,
    /* A chunk is common once one slot in so many has stopped at it, and at least a few. */
    RARE_SHARE = 4096,
    MIN_COMMON = 16,
};

static uint32_t take_chunk(struct escaped *string, uint8_t padding)
{
    uint32_t chunk = 0;
    for (int i = 0; i < CHUNK_BYTES; i++)
        chunk = chunk << 8 | (string->at < string->end ? (uint32_t)escaped_take(string) : padding);
    return chunk;
}

static uint64_t term_for_chunk(uint64_t seed, uint32_t chunk, bool is_last)
{
    return term_ordered(seed, (uint64_t)chunk << 1 | is_last);
}

static uint64_t seed_after(uint64_t seed, uint32_t chunk)
{
    return hash_seeded(&chunk, sizeof chunk, seed);
}

/* Whether the string may go on past this chunk. Which chunks were common when it was added is not
 * known later, so the index is asked. */
static bool emit_chunk(const struct term_sink *sink, struct term_range terms, bool ends,
                       bool is_alone)
{
    const struct postings *postings = sink->postings;
    if (sink->action == SINK_ADD) {
        uint32_t common = MIN_COMMON + postings->slots / RARE_SHARE;
        ends = ends || (!postings_count(postings, terms.first, 1) &&
                        postings_count(postings, terms.last, common) < common);
        /* The next string must see it, during a bulk load too. */
        postings_set(sink->postings, ends ? terms.last : terms.first, sink->slot, true);
        return !ends;
    }
    bool goes_on = !ends && postings_has(postings, terms.first, sink->slot);
    if (goes_on)
        term_emit(sink, terms.first);
    if (!goes_on || (!is_alone && postings_has(postings, terms.last, sink->slot)))
        term_emit(sink, terms.last);
    /* Another string's removal may have taken a shared chunk away already. */
    return goes_on || (!ends && !is_alone && sink->action == SINK_REMOVE);
}

void string_terms_emit(const struct term_sink *sink, uint64_t field, struct escaped string,
                       bool is_alone)
{
    uint64_t seed = term_seed(field, TERM_STRING);
    for (int depth = 1;; depth++) {
        uint32_t chunk = take_chunk(&string, 0);
        struct term_range terms = {term_for_chunk(seed, chunk, false),
                                   term_for_chunk(seed, chunk, true)};
        bool is_absent = sink->action == SINK_LIST && depth > 1 && !is_alone &&
                         !postings_has(sink->postings, terms.first, sink->slot) &&
                         !postings_has(sink->postings, terms.last, sink->slot);
        if (is_absent) /* it had stopped at the chunk before, which another string went past */
            return;
        if (!emit_chunk(sink, terms, string.at == string.end || depth == MAX_CHUNKS, is_alone))
            return;
        seed = seed_after(seed, chunk);
    }
}

struct descent {
    term_range_visitor *visit;
    void *context;
    bool is_prefix;
};

/* What is left of a bound. An open one rules nothing out. */
struct rest {
    struct escaped string;
    bool is_open;
};

static void descend(const struct descent *descent, uint64_t seed, int depth, struct rest low,
                    struct rest high)
{
    const struct rest open = {.is_open = true};
    uint32_t first = take_chunk(&low.string, 0);
    uint32_t last = take_chunk(&high.string, descent->is_prefix || high.is_open ? UINT8_MAX : 0);
    if (first > last)
        return;
    low.is_open = low.string.at == low.string.end || depth == MAX_CHUNKS;
    bool high_ends = high.string.at == high.string.end || depth == MAX_CHUNKS;
    high.is_open |= high_ends && (descent->is_prefix || depth == MAX_CHUNKS);

    /* The strings that go on past a bound's own chunk are left to the next level. */
    struct term_range terms = {term_for_chunk(seed, first, !low.is_open),
                               term_for_chunk(seed, last, true)};
    if (!high.is_open && terms.first + 2 <= terms.last)
        descent->visit(descent->context, (struct term_range){terms.first, terms.last - 2});
    descent->visit(descent->context,
                   (struct term_range){high.is_open ? terms.first : terms.last, terms.last});
    bool follows_high = !high.is_open && !high_ends;
    if (follows_high)
        descend(descent, seed_after(seed, last), depth + 1, first == last ? low : open, high);
    if (!low.is_open && (first < last || high.is_open))
        descend(descent, seed_after(seed, first), depth + 1, low, open);
}

static struct rest rest_of(const struct scalar *bound)
{
    return bound ? (struct rest){scalar_string(bound)} : (struct rest){.is_open = true};
}

void string_terms_visit(uint64_t field, struct string_range range, term_range_visitor *visit,
                        void *context)
{
    descend(&(struct descent){visit, context, range.is_prefix}, term_seed(field, TERM_STRING), 1,
            rest_of(range.low), rest_of(range.high));
}
