/* A checkpoint's bytes. That a restored catalog goes on as the old one would is in test_model. */
#include <fcntl.h>
#include <unistd.h>

#include "catalog/checkpoint/format.h"
#include "catalog/checkpoint/save.h"
#include "consumer/state.h"
#include "tests/unit/fixture.h"
#include "tests/unit/testing.h"

static struct shop *stocked_shop(uint32_t items, size_t dim)
{
    struct shop *shop = shop_open(dim, METRIC_L2);
    for (uint32_t id = 0; id < items; id++)
        shop_activate(shop, id, numbered_vector(id, dim));
    shop_settle(shop);
    return shop;
}

/* Returns how it failed. Takes the file. */
static struct error refusal(int file, struct catalog_settings settings)
{
    struct error error;
    require(!shop_load(file, settings, SHOP_OPENS, &error), "it loaded");
    return error;
}

TEST(the_file_of_version_1_opens_whole)
{
    struct error error;
    struct catalog_settings settings = {.graph = {2, METRIC_L2, "auto"}, .ordering_window = DAY};
    struct shop *shop = shop_load(open(SOURCE_FOLDER "/tests/checkpoints/version-1", O_RDONLY),
                                  settings, SHOP_OPENS, &error);
    assert_ok(shop);
    const struct progress *progress = catalog_progress(shop->catalog);
    assert_int_equal(progress_get(progress, 0)->offset, 14);
    assert_int_equal(partition_state(progress_get(progress, 0))->last.offset, 13);
    assert_int_equal(progress_get(progress, 1)->offset, 1);
    assert_true(progress_summary(progress)->was_ready);
    struct census census = shop_status(shop).census;
    assert_int_equal(census.ids[STANDING_ACTIVE], 6);
    assert_int_equal(census.ids[STANDING_SCHEDULED], 1);
    assert_int_equal(census.ids[STANDING_REMEMBERED], 4);

    struct results all = shop_search(shop, (struct query){.vector = (float[]){0, 0}, .k = 10});
    char order[8] = "";
    for (uint32_t i = 0; i < all.count && i < 7; i++)
        order[i] = all.list[i].item->id[0];
    assert_string_equal(order, "abcdef");
    assert_true(all.list[2].score == -5 && all.list[1].score == -5);
    assert_string_equal(shop_metadata(shop, "a"), "{'bid':2,'tags':['x','é']}");
    assert_int_equal(shop_find(shop, "d")->expires_at, INT64_C(4102444800) * SECOND);
    assert_int_equal(shop_find(shop, "s")->starts_at, INT64_C(4070908800) * SECOND);

    /* Late events still lose to the expiry and the version that it remembers. */
    shop->partition = 0;
    shop->stamp = INT64_C(1790000000) * SECOND;
    assert_true(shop_send(shop, "{'id':'i','vector':[1,1]}"));
    shop->stamp = TIME_NEVER;
    assert_true(shop_send(shop, "{'op':'expire','id':'e','version':6}"));
    shop_settle(shop);
    assert_null(shop_find(shop, "i"));
    assert_non_null(shop_find(shop, "e"));
    shop_close(shop);
}

TEST(any_changed_or_missing_or_extra_byte_is_damage)
{
    struct shop *shop = stocked_shop(4, 2);
    int file = shop_save(shop, NULL, NULL);
    char bytes[2000] = {0};
    size_t size = (size_t)read(file, bytes, sizeof bytes);
    assert_in_range(size, 500, sizeof bytes - 1);
    for (size_t i = 0; i < size; i++) {
        assert_int_equal(refusal(file_of(bytes, i), shop->settings).code, ERROR_DAMAGED);
        bytes[i] ^= (char)(1 << i % 8);
        assert_int_equal(refusal(file_of(bytes, size), shop->settings).code, ERROR_DAMAGED);
        bytes[i] ^= (char)(1 << i % 8);
    }
    assert_int_equal(refusal(file_of(bytes, size + 1), shop->settings).code, ERROR_DAMAGED);
    close(file);
    shop_close(shop);
}

static int sealed(const char *contents, size_t length, uint32_t version)
{
    struct error error;
    struct block_writer writer;
    int file = file_of("", 0);
    assert_ok(blocks_begin(&writer, file, FORMAT_MAGIC, version, &error) &&
              blocks_write(&writer, contents, length, &error) && blocks_end(&writer, &error));
    lseek(file, 0, SEEK_SET);
    return file;
}

static struct text contents_of(struct shop *shop)
{
    struct error error;
    struct text text = {0};
    bool done;
    assert_ok(save_begin(shop->catalog, &shop_topics, shop->now, &error) &&
              save_more(shop->catalog, &text, SIZE_MAX, &done, &error));
    save_end(shop->catalog);
    return text;
}

/* The file ends with the last vertex's edges. Of two vertices, each has one. */
TEST(wrong_links_are_damage_under_right_checksums)
{
    struct shop *shop = stocked_shop(2, 2);
    struct text text = contents_of(shop);
    for (uint32_t target = 1; target < 3; target++) {
        memcpy(text.bytes + text.length - 4, &target, 4);
        assert_contains(refusal(sealed(text.bytes, text.length, 1), shop->settings).message,
                        "slot 1 has a dead, double or self edge");
    }
    const size_t slot_size = 1 + 8 + 4 + 1 + 4;
    char *first_count = text.bytes + text.length - slot_size - 5;
    *first_count = 0;
    memmove(first_count + 1, first_count + 5, slot_size);
    assert_contains(refusal(sealed(text.bytes, text.length - 4, 1), shop->settings).message,
                    "1 vectors cannot be reached");
    text_free(&text);
    shop_close(shop);
}

TEST(a_newer_format_or_another_shard_is_refused_and_not_called_damaged)
{
    struct shop *shop = stocked_shop(2, 2);
    struct text text = contents_of(shop);
    struct error error = refusal(sealed("anything", 8, FORMAT_VERSION + 1), shop->settings);
    assert_int_equal(error.code, ERROR_USAGE);
    assert_contains(error.message, "run a newer release");

    memcpy(text.bytes + 13, (uint32_t[]){1, 3}, 8);
    error = refusal(sealed(text.bytes, text.length, 1), shop->settings);
    assert_int_equal(error.code, ERROR_USAGE);
    assert_contains(error.message, "shard 1/3");
    text_free(&text);
    shop_close(shop);
}

enum { ITEMS = 3000, DIM = 16 };

static void replace_some(void *context)
{
    static uint32_t replaced;
    struct shop *shop = context;
    for (int i = 0; i < 20; i++, replaced++) {
        shop_expire(shop, replaced);
        shop_activate(shop, ITEMS + replaced, numbered_vector(ITEMS + replaced, DIM));
    }
    catalog_maintain(shop->catalog, shop->now, HOUR);
    catalog_publish(shop->catalog);
}

TEST(it_shows_the_moment_that_it_began_whatever_happens_meanwhile)
{
    struct error error;
    struct shop *shop = stocked_shop(ITEMS, DIM);
    struct text before = contents_of(shop);
    struct shop *copy =
        shop_load(shop_save(shop, replace_some, shop), shop->settings, shop->now, &error);
    assert_ok(copy);
    assert_null(shop_find(shop, "2999"));

    /* The order of the ids is free, but the slots, which come last, must be the very same. */
    struct text after = contents_of(copy);
    size_t slots = ITEMS * (DIM * sizeof(float) + 6);
    assert_int_equal(after.length, before.length);
    assert_memory_equal(after.bytes + after.length - slots, before.bytes + before.length - slots,
                        slots);
    assert_int_equal(shop_status(copy).census.ids[STANDING_ACTIVE], ITEMS);
    for (uint32_t q = 0; q < 50; q++) {
        struct query query = {.vector = numbered_vector(q * 60, DIM), .k = 1};
        assert_int_equal(shop_id(shop_search(copy, query).list[0].item), q * 60);
    }
    text_free(&before);
    text_free(&after);
    shop_close(copy);
    shop_close(shop);
}

TEST(a_cleared_catalog_is_empty_and_reuses_its_slots)
{
    struct shop *shop = stocked_shop(500, DIM);
    for (uint32_t id = 0; id < 100; id++) {
        shop_expire(shop, id);
        shop_activate(shop, 1000 + id, numbered_vector(200, DIM));
    }
    catalog_clear(shop->catalog);
    for (int publishes = 0; publishes < 3; publishes++)
        shop_settle(shop);
    assert_false(shop_status(shop).ready);
    assert_int_equal(catalog_counters(shop->catalog)->bytes, 0);

    shop_add_partitions(shop);
    uint32_t slots = graph_slots(catalog_graph(shop->catalog));
    for (uint32_t id = 0; id < 500; id++)
        shop_activate(shop, id, numbered_vector(id, DIM));
    shop_settle(shop);
    assert_int_equal(graph_slots(catalog_graph(shop->catalog)), slots);
    struct query all = {.vector = numbered_vector(0, DIM), .k = MAX_K};
    assert_int_equal(shop_search(shop, all).count, 500);
    shop_close(shop);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_file_of_version_1_opens_whole),
        cmocka_unit_test(any_changed_or_missing_or_extra_byte_is_damage),
        cmocka_unit_test(wrong_links_are_damage_under_right_checksums),
        cmocka_unit_test(a_newer_format_or_another_shard_is_refused_and_not_called_damaged),
        cmocka_unit_test(it_shows_the_moment_that_it_began_whatever_happens_meanwhile),
        cmocka_unit_test(a_cleared_catalog_is_empty_and_reuses_its_slots),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
