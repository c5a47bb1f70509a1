/* The metadata index's tree, against a plain array. */
#include "base/random.h"
#include "catalog/filter/postings.h"
#include "tests/unit/testing.h"

enum { TERMS = 400, SLOTS = 4096, WORDS = SLOTS / 64 };

static uint64_t model[TERMS][WORDS];

static void compare(const struct postings *postings, struct view *view, uint64_t (*expected)[WORDS],
                    uint64_t *random)
{
    for (int round = 0; round < 40; round++) {
        uint32_t first = random_below(random, TERMS);
        uint32_t last = first + random_below(random, round % 2 ? 1 : TERMS - first);
        uint64_t marked[WORDS] = {0}, wanted[WORDS] = {0};
        postings_fill_bitmap(postings, view, (struct term_range){first, last}, true, marked);
        for (uint32_t term = first; term <= last; term++)
            for (int word = 0; word < WORDS; word++)
                wanted[word] |= expected[term][word];
        assert_memory_equal(marked, wanted, sizeof marked);
        postings_fill_bitmap(postings, view, (struct term_range){first, last}, false, marked);
        assert_memory_equal(marked, (uint64_t[WORDS]){0}, sizeof marked);
    }
}

static void set(struct postings *postings, uint32_t term, uint32_t slot, bool present)
{
    postings_set(postings, term, slot, present);
    model[term][slot / 64] &= ~(UINT64_C(1) << slot % 64);
    model[term][slot / 64] |= (uint64_t)present << slot % 64;
}

/* In any order, with repeats, and beside what the tree has. */
static void add_in_bulk(struct postings *postings, uint64_t *random)
{
    static struct posting_batch batch;
    memset(&batch, 0, sizeof batch);
    postings_begin_bulk_load(postings, &batch);
    for (int i = 0; i < 20000; i++) {
        uint32_t term = random_below(random, i % 2 ? 3 : TERMS), slot = random_below(random, SLOTS);
        postings_add(postings, term, slot);
        model[term][slot / 64] |= UINT64_C(1) << slot % 64;
    }
    postings_end_bulk_load(postings);
}

TEST(it_grows_and_shrinks_and_an_old_snapshot_stays_whole)
{
    static uint64_t pinned[TERMS][WORDS];
    static struct postings postings;
    struct error error;
    struct buffers *buffers = buffers_create(&error);
    assert_ok(buffers && postings_init(&postings, buffers, (size_t)1 << 30, &error));
    uint64_t random = 1, pairs;
    for (int round = 0; round < 12; round++) {
        memcpy(pinned, model, sizeof model);
        buffers_pin(buffers);
        if (round % 8 == 1)
            add_in_bulk(&postings, &random);
        for (int i = 0; i < 6000 && round % 4 < 2; i++)
            set(&postings, random_below(&random, TERMS), random_below(&random, SLOTS), true);
        for (uint32_t i = 0; i < TERMS * SLOTS && round % 4 >= 2; i++)
            if (model[i / SLOTS][i % SLOTS / 64] >> i % 64 & 1 &&
                (round % 4 == 3 || random_below(&random, 10)))
                set(&postings, i / SLOTS, i % SLOTS, false);
        buffers_publish(buffers);
        assert_ok(postings_check(&postings, &pairs, &error));
        compare(&postings, buffers_back(buffers), model, &random);
        compare(&postings, (struct view *)buffers_pinned(buffers), pinned, &random);
        buffers_unpin(buffers);
        assert_true(postings_bytes(&postings) <= 160 * pairs + 2048);
    }
    postings_release(&postings);
    buffers_destroy(buffers);
}

/* Of each of the two copies, with three terms that all slots have. */
static double bytes_per_posting(bool descending)
{
    enum { BLOCKS = 5000 };
    struct postings postings = {0};
    struct error error;
    struct buffers *buffers = buffers_create(&error);
    assert_ok(buffers && postings_init(&postings, buffers, (size_t)1 << 30, &error));
    for (uint32_t i = 0; i < BLOCKS; i++) {
        uint32_t block = descending && i >= 100 ? BLOCKS + 99 - i : i;
        for (uint64_t term = 1; term <= 3; term++)
            postings_set(&postings, term, 32 * block, true);
    }
    assert_ok(postings_check(&postings, &(uint64_t){0}, &error));
    double bytes = (double)postings_bytes(&postings) / 2 / (3 * BLOCKS);
    postings_release(&postings);
    buffers_destroy(buffers);
    return bytes;
}

TEST(slots_in_order_fill_the_leaves_and_no_order_leaves_them_under_half_full)
{
    assert_in_range(bytes_per_posting(false), 16, 18);
    assert_in_range(bytes_per_posting(true), 16, 38);
}

TEST(a_bulk_load_of_many_common_terms_takes_no_more_memory_than_it_must)
{
    enum { SHARED = 2000, BLOCKS = 124 };
    static struct posting_batch batch;
    struct postings postings = {0};
    struct error error;
    struct buffers *buffers = buffers_create(&error);
    assert_ok(buffers && postings_init(&postings, buffers, (size_t)1 << 30, &error));
    postings_begin_bulk_load(&postings, &batch);
    for (uint32_t slot = 0; slot < 32 * BLOCKS; slot++)
        for (uint64_t random = 0, i = 0; i < SHARED; i++)
            postings_add(&postings, random_next(&random), slot);
    assert_int_equal(batch.postings.count, SHARED * BLOCKS);
    postings_end_bulk_load(&postings);
    uint64_t pairs;
    assert_ok(postings_check(&postings, &pairs, &error));
    assert_int_equal(pairs, 32 * SHARED * BLOCKS);
    assert_in_range(postings_bytes(&postings) / 2 / ((size_t)SHARED * BLOCKS), 16, 18);
    postings_release(&postings);
    buffers_destroy(buffers);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_grows_and_shrinks_and_an_old_snapshot_stays_whole),
        cmocka_unit_test(slots_in_order_fill_the_leaves_and_no_order_leaves_them_under_half_full),
        cmocka_unit_test(a_bulk_load_of_many_common_terms_takes_no_more_memory_than_it_must),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
