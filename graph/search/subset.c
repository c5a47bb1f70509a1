#include "graph/search/subset.h"

static bool group_is_empty(const uint64_t *group)
{
    uint64_t any = 0;
    for (int i = 0; i < WORDS_PER_GROUP; i++)
        any |= group[i];
    return !any;
}

/* The build assumes no instruction for this, and a compiler turns it into vector arithmetic. */
static uint32_t count_group(const uint64_t *group)
{
    const uint64_t each = UINT64_C(0x0101010101010101);
    uint64_t bytes = 0;
    for (int i = 0; i < WORDS_PER_GROUP; i++) {
        uint64_t pairs = group[i] - (group[i] >> 1 & 0x55 * each);
        uint64_t nibbles = (pairs & 0x33 * each) + (pairs >> 2 & 0x33 * each);
        bytes += (nibbles + (nibbles >> 4)) & 0x0f * each;
    }
    const uint64_t shorts = UINT64_C(0x0001000100010001);
    return (uint32_t)(((bytes + (bytes >> 8)) & 0xff * shorts) * shorts >> 48);
}

struct subset subset_of(const uint64_t *bits, size_t words)
{
    struct subset subset = {bits, words, 0};
    for (size_t word = 0; word < words; word += WORDS_PER_GROUP)
        if (!group_is_empty(bits + word))
            subset.count += count_group(bits + word);
    return subset;
}

uint32_t subset_list(const struct subset *subset, size_t *word, uint32_t *slots, uint32_t room)
{
    const uint64_t *bits = subset->bits;
    uint32_t count = 0;
    size_t at = *word;
    while (at < subset->words && count + 64 <= room) {
        if (at % WORDS_PER_GROUP == 0 && group_is_empty(bits + at)) {
            at += WORDS_PER_GROUP;
            continue;
        }
        for (uint64_t left = bits[at]; left; left &= left - 1)
            slots[count++] = (uint32_t)at * 64 + (uint32_t)__builtin_ctzll(left);
        at++;
    }
    *word = at;
    return count;
}
