#include "catalog/filter/posting_batch.h"

#include "base/bounds.h"

enum {
    MAX_PROBES = 16,
    RADIX_BITS = 11,
    RADIX = 1 << RADIX_BITS,
    BLOCK_DIGITS = 3,
    DIGITS = BLOCK_DIGITS + 6, /* of a key; the term's are the more significant */
};

static bool has_same_key(struct posting a, struct posting b)
{
    return a.term == b.term && a.block == b.block;
}

void posting_batch_add(struct posting_batch *batch, struct posting posting)
{
    struct posting *postings = batch->postings.items;
    size_t count = batch->postings.count;
    if (count > 0 && postings[count - 1].block != posting.block)
        batch->run_start = count;
    uint64_t hash = posting.term * UINT64_C(0x9e3779b97f4a7c15) >> (64 - RECENT_TERM_BITS);
    for (size_t probe = 0; probe < MAX_PROBES; probe++) {
        size_t *entry = &batch->recent[(hash + probe) % COUNT_OF(batch->recent)];
        if (*entry <= batch->run_start || *entry > count) { /* The latter follows a failed push. */
            *entry = count + 1;
            break;
        }
        if (postings[*entry - 1].term == posting.term) {
            postings[*entry - 1].payload |= posting.payload;
            return;
        }
    }
    array_push(&batch->postings, posting);
}

static size_t digit_of(struct posting posting, int digit)
{
    if (digit < BLOCK_DIGITS)
        return (posting.block >> digit * RADIX_BITS) % RADIX;
    return (posting.term >> (digit - BLOCK_DIGITS) * RADIX_BITS) % RADIX;
}

/* One pass of a radix sort. Returns false, and writes nothing, if that digit is in order already.
 */
static bool sort_by_digit(const struct posting *from, struct posting *to, size_t count, int digit)
{
    size_t places[RADIX] = {0}, previous = 0;
    bool is_sorted = true;
    for (size_t i = 0; i < count; i++) {
        size_t value = digit_of(from[i], digit);
        places[value]++;
        is_sorted &= previous <= value;
        previous = value;
    }
    if (is_sorted)
        return false;
    for (size_t value = 0, total = 0; value < RADIX; value++) {
        size_t with_value = places[value];
        places[value] = total;
        total += with_value;
    }
    for (size_t i = 0; i < count; i++)
        to[places[digit_of(from[i], digit)]++] = from[i];
    return true;
}

bool posting_batch_sort(struct posting_batch *batch)
{
    size_t count = batch->postings.count;
    struct posting *scratch = malloc((count + 1) * sizeof *scratch);
    if (!scratch || batch->postings.failed) {
        free(scratch);
        return false;
    }
    struct posting *sorted = batch->postings.items, *spare = scratch;
    for (int digit = 0; digit < DIGITS; digit++) {
        if (sort_by_digit(sorted, spare, count, digit)) {
            struct posting *emptied = sorted;
            sorted = spare;
            spare = emptied;
        }
    }

    struct posting *merged = batch->postings.items;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        if (kept > 0 && has_same_key(merged[kept - 1], sorted[i]))
            merged[kept - 1].payload |= sorted[i].payload;
        else
            merged[kept++] = sorted[i];
    }
    batch->postings.count = kept;
    free(scratch);
    return true;
}
