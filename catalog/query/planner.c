#include "catalog/query/planner.h"

#include <math.h>

#include "base/random.h"
#include "catalog/filter/bitmap.h"

enum {
    CELLS_PER_POLLED = 64,  /* so that a poll takes a fraction of the time that it may save */
    HURRIED_CELLS = 300000, /* about a millisecond */
    POLL_ROUND = 16,
    POLL_MOST = 256,
    POLL_ENOUGH = 12, /* matches */
    POLL_FEWEST = 4,
};

/* The reader checks the times itself, so an expiry holds however busy the writer is. */
static bool accepts(const void *context, uint32_t slot)
{
    const struct reader *reader = context;
    const struct need *need = reader->need;
    const struct item *item = item_at(reader, slot);
    return item != need->left_out && reader_sees(reader, item) &&
           !(reader->barred.count && subset_has(reader->barred.items, slot)) &&
           (!need->clause || clause_matches(need->clause, item_metadata(item)));
}

static void expect(const void *context, uint32_t slot)
{
    const struct reader *reader = context;
    const char *item = (const char *)item_at(reader, slot);
    __builtin_prefetch(item);
    if (item && reader->need->clause)
        __builtin_prefetch(item + 64);
}

static bool precedes(const void *context, uint32_t first, uint32_t second)
{
    return item_order(item_at(context, first), item_at(context, second)) < 0;
}

static struct shown shown_to(const struct reader *reader)
{
    return graph_shown(reader->catalog->graph, reader->view);
}

/* Empties the array, and returns room for that many bitmaps, of which the first is clear. */
static uint64_t *bitmaps_in(bitmap_words *array, size_t count, size_t words)
{
    array->count = 0;
    array->failed = false;
    if (!array_reserve(array, count * words))
        return NULL;
    array->count = words;
    return memset(array->items, 0, words * sizeof *array->items);
}

bool nearest_bar(struct reader *reader, const struct item *item, struct error *error)
{
    if (!reader->barred.count &&
        !bitmaps_in(&reader->barred, 1, subset_words(shown_to(reader).slots)))
        return FAIL_MEMORY(error);
    reader->barred.items[item->slot / 64] |= UINT64_C(1) << item->slot % 64;
    return true;
}

/* The share of the shown items that match, from a few of them; 0 if it is too small to tell. They
 * are the same few for every query, so they stay in the cache. */
static double poll(const struct reader *reader, const struct clause *clause, double most)
{
    uint32_t slots = shown_to(reader).slots, asked = 0, matches = 0;
    uint64_t random = 0;
    for (int polled = 0; slots && polled + POLL_ROUND <= most && matches < POLL_ENOUGH;
         polled += POLL_ROUND) {
        uint32_t round[POLL_ROUND];
        for (int i = 0; i < POLL_ROUND; i++)
            expect(reader, round[i] = random_below(&random, slots));
        for (int i = 0; i < POLL_ROUND; i++) {
            const struct item *item = item_at(reader, round[i]);
            asked += item != NULL;
            matches += item && clause_matches(clause, item_metadata(item));
        }
    }
    return matches >= POLL_FEWEST ? (double)matches / asked : 0;
}

static bool find_subset(struct reader *reader, const struct cover *cover,
                        const struct clause *clause, struct subset *subset, struct error *error)
{
    uint64_t *bits = bitmaps_in(&reader->bitmaps, cover_depth(clause), cover->words);
    if (!bits)
        return FAIL_MEMORY(error);
    if (postings_complete(cover->postings, cover->view))
        cover_mark(cover, clause, bits);
    else
        for (uint32_t slot = 0, end = shown_to(reader).slots; slot < end; slot++)
            bits[slot / 64] |= (uint64_t)(item_at(reader, slot) != NULL) << slot % 64;
    for (size_t word = 0; word < reader->barred.count; word++)
        bits[word] &= ~reader->barred.items[word];
    *subset = subset_of(bits, cover->words);
    return true;
}

/* A filter that many items match is cheaper to test along a walk than to look up, so the index is
 * consulted only if it has little to say, or once a walk has proved too dear. */
bool nearest_find(struct reader *reader, const struct need *need, uint32_t *count,
                  struct error *error)
{
    static const struct clause everything = {CLAUSE_ALL};
    struct graph_query query = {.vector = need->vector,
                                .k = need->k,
                                .width = need->ef ? need->ef
                                                  : catalog_default_width(reader->catalog, need->k),
                                .exact = need->exact,
                                .hurried = need->hurried,
                                .selective = need->clause || reader->barred.count,
                                .share = need->exact ? 0 : 1,
                                .accepts = accepts,
                                .precedes = precedes,
                                .expect = expect,
                                .context = reader};
    reader->need = need;
    reader_yield(reader);
    struct shown shown = shown_to(reader);
    struct cover cover = {&reader->catalog->postings, reader->view, subset_words(shown.slots),
                          &(double){need->hurried ? HURRIED_CELLS : INFINITY}};
    double cost = need->clause ? cover_cost(&cover, need->clause) : 0;
    if (need->clause && !need->exact)
        query.share = poll(reader, need->clause, fmin(cost / CELLS_PER_POLLED, POLL_MOST));

    *count = NONE;
    bool walks_first = query.share > 0;
    if (walks_first &&
        !graph_search(reader->searcher, reader->view, &query, reader->hits, count, error))
        return false;
    if (*count != NONE || (need->hurried && cost > HURRIED_CELLS))
        return true;
    struct subset subset;
    if (!find_subset(reader, &cover, need->clause ? need->clause : &everything, &subset, error))
        return false;
    query.subset = &subset;
    query.share = walks_first || !shown.count ? 0 : (double)subset.count / shown.count;
    return graph_search(reader->searcher, reader->view, &query, reader->hits, count, error);
}
