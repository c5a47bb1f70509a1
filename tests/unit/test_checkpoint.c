/* A checkpoint's bytes. That a restored catalog goes on as the old one would is in test_model. */
#include <fcntl.h>
#include <unistd.h>

#include "catalog/checkpoint/format.h"
#include "catalog/checkpoint/save.h"
#include "catalog/warnings.h"
#include "tests/unit/fixture.h"
#include "tests/unit/testing.h"

static struct fixture *filled_fixture(uint32_t items, size_t dim)
{
    struct fixture *fixture = fixture_open(dim, METRIC_L2);
    for (uint32_t id = 0; id < items; id++)
        fixture_activate(fixture, id, numbered_vector(id, dim));
    fixture_maintain(fixture);
    return fixture;
}

/* Returns how it failed. Takes the file. */
static struct error refusal(int file, struct catalog_settings settings)
{
    struct error error;
    require(!fixture_load(file, settings, FIXTURE_START, &error), "it loaded");
    return error;
}

/* The sample of each version holds the same events. */
static struct fixture *open_sample_with(const char *path, enum precision precision,
                                        struct join_list joins)
{
    struct error error;
    struct catalog_settings settings = {.graph = {2, METRIC_L2, "auto", .precision = precision},
                                        .ordering_window = DAY,
                                        .joins = joins};
    struct fixture *fixture = fixture_load(open(path, O_RDONLY), settings, FIXTURE_START, &error);
    assert_ok(fixture);
    const struct progress *progress = catalog_progress(fixture->catalog);
    assert_int_equal(progress_get(progress, 0)->offset, 14);
    assert_int_equal(progress_get(progress, 0)->last_record.offset, 13);
    assert_int_equal(progress_get(progress, 1)->offset, 1);
    assert_true(progress_summary(progress)->was_ready);
    struct item_counts counts = fixture_status(fixture).counts;
    assert_int_equal(counts.ids[ID_ACTIVE], 6);
    assert_int_equal(counts.ids[ID_SCHEDULED], 1);
    assert_int_equal(counts.ids[ID_REMEMBERED], 4);

    struct results all =
        fixture_search(fixture, (struct query){.vector = (float[]){0, 0}, .k = 10});
    char order[8] = "";
    for (uint32_t i = 0; i < all.count && i < 7; i++)
        order[i] = all.list[i].item->id[0];
    assert_string_equal(order, "abcdef");
    assert_true(all.list[2].score == -5 && all.list[1].score == -5);
    assert_string_equal(fixture_metadata(fixture, "a"), "{'bid':2,'tags':['x','é']}");
    assert_int_equal(fixture_find(fixture, "d")->expires_at, INT64_C(4102444800) * SECOND);
    assert_int_equal(fixture_find(fixture, "s")->starts_at, INT64_C(4070908800) * SECOND);

    /* Late events still lose to the expiry and the version that it remembers. */
    fixture->partition = 0;
    fixture->timestamp = INT64_C(1790000000) * SECOND;
    assert_true(fixture_send(fixture, "{'id':'i','vector':[1,1]}"));
    fixture->timestamp = TIME_NEVER;
    assert_true(fixture_send(fixture, "{'op':'expire','id':'e','version':6}"));
    fixture_maintain(fixture);
    assert_null(fixture_find(fixture, "i"));
    assert_non_null(fixture_find(fixture, "e"));
    return fixture;
}

static struct fixture *open_sample(const char *path, enum precision precision)
{
    return open_sample_with(path, precision, (struct join_list){0});
}

TEST(the_file_of_version_1_opens_whole)
{
    struct fixture *fixture =
        open_sample(SOURCE_FOLDER "/tests/checkpoints/version-1", PRECISION_FLOAT32);
    assert_int_equal(catalog_default_ef(fixture->catalog, 10), 128);
    fixture_close(fixture);
}

TEST(the_file_of_version_2_opens_whole)
{
    struct fixture *fixture =
        open_sample(SOURCE_FOLDER "/tests/checkpoints/version-2", PRECISION_FLOAT32);
    char cause[WARNING_CAUSE_SIZE];
    assert_int_equal(catalog_default_ef(fixture->catalog, 10), 32);
    assert_int_equal(graph_counters(catalog_graph(fixture->catalog))->learnt_edges, 1);
    assert_true(warnings_cause(catalog_warnings(fixture->catalog), WARNING_GAP_IGNORED, cause));
    assert_string_equal(cause, "ads partition 1 has a gap");
    assert_true(
        warnings_report(catalog_warnings(fixture->catalog), WARNING_IMPLAUSIBLE_TIME, NULL));
    fixture_close(fixture);
}

TEST(the_file_of_version_3_opens_whole)
{
    struct fixture *fixture =
        open_sample(SOURCE_FOLDER "/tests/checkpoints/version-3", PRECISION_FLOAT16);
    assert_int_equal(catalog_default_ef(fixture->catalog, 10), 32);
    fixture_close(fixture);
    fixture_close(open_sample(SOURCE_FOLDER "/tests/checkpoints/version-3", PRECISION_INT8));
}

/* It also has a cell, and a join with two rows. */
TEST(the_file_of_version_4_opens_whole)
{
    const char *path = SOURCE_FOLDER "/tests/checkpoints/version-4";
    struct join_list joins = {1, {{"offer", "prices", "id", ""}}};
    struct fixture *fixture = open_sample_with(path, PRECISION_FLOAT16, joins);
    const struct partition *prices =
        progress_get(catalog_progress(fixture->catalog), FIXTURE_PARTITIONS);
    assert_string_equal(prices->topic, "prices");
    assert_int_equal(prices->offset, 2);
    struct query query = {
        .vector = (float[]){0, 0}, .k = 10, .filter = fixture_filter(fixture, "{'offer.price':7}")};
    struct results found = fixture_search(fixture, query);
    assert_int_equal(found.count, 1);
    assert_int_equal(found.list[0].id[0], 'b');
    fixture_close(fixture);
    fixture_close(open_sample(path, PRECISION_INT8));
}

TEST(any_changed_or_missing_or_extra_byte_is_damage)
{
    struct fixture *fixture = filled_fixture(4, 2);
    int file = fixture_save(fixture, NULL, NULL);
    char bytes[2000] = {0};
    size_t size = (size_t)read(file, bytes, sizeof bytes);
    assert_in_range(size, 500, sizeof bytes - 1);
    for (size_t i = 0; i < size; i++) {
        assert_int_equal(refusal(file_of(bytes, i), fixture->settings).code, ERROR_DAMAGED);
        bytes[i] ^= (char)(1 << i % 8);
        assert_int_equal(refusal(file_of(bytes, size), fixture->settings).code, ERROR_DAMAGED);
        bytes[i] ^= (char)(1 << i % 8);
    }
    assert_int_equal(refusal(file_of(bytes, size + 1), fixture->settings).code, ERROR_DAMAGED);
    close(file);
    fixture_close(fixture);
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

static struct text contents_of(struct fixture *fixture)
{
    struct error error;
    struct text text = {0};
    bool done;
    assert_ok(save_begin(fixture->catalog, &fixture_topics, fixture->now, &error) &&
              save_more(fixture->catalog, &text, SIZE_MAX, &done, &error));
    save_end(fixture->catalog);
    return text;
}

/* Of two items in two dimensions. */
enum { MEMBER_SIZE = 4 + 8 + 2, CELLS_SIZE = 1 + 4 + 8 + 2 * MEMBER_SIZE + 1 };

TEST(wrong_cells_are_damage_under_right_checksums)
{
    struct fixture *fixture = filled_fixture(2, 2);
    struct text text = contents_of(fixture);
    for (uint32_t slot = 0; slot < 3; slot += 2) {
        memcpy(text.bytes + text.length - 1 - MEMBER_SIZE, &slot, 4);
        assert_contains(
            refusal(sealed(text.bytes, text.length, FORMAT_VERSION), fixture->settings).message,
            "cannot be in its cell");
    }
    text_free(&text);
    fixture_close(fixture);
}

/* Up to its cells, the file ends with the last vertex's edges. Of two vertices, each has one. */
TEST(wrong_links_are_damage_under_right_checksums)
{
    struct fixture *fixture = filled_fixture(2, 2);
    struct text text = contents_of(fixture);
    char *end = text.bytes + text.length - CELLS_SIZE;
    for (uint32_t target = 1; target < 3; target++) {
        memcpy(end - 4, &target, 4);
        assert_contains(
            refusal(sealed(text.bytes, text.length, FORMAT_VERSION), fixture->settings).message,
            "slot 1 has a dead, double or self edge");
    }
    memset(end - 4, 0, 4); /* the right edge again */
    const size_t slot_size = 1 + 8 + 4 + 2 + 4;
    char *first_count = end - slot_size - 6;
    *first_count = 0;
    memmove(first_count + 2, first_count + 6, slot_size + CELLS_SIZE);
    assert_contains(
        refusal(sealed(text.bytes, text.length - 4, FORMAT_VERSION), fixture->settings).message,
        "1 vectors cannot be reached");
    text_free(&text);
    fixture_close(fixture);
}

TEST(a_newer_format_or_another_shard_is_refused_and_not_called_damaged)
{
    struct fixture *fixture = filled_fixture(2, 2);
    struct text text = contents_of(fixture);
    struct error error = refusal(sealed("anything", 8, FORMAT_VERSION + 1), fixture->settings);
    assert_int_equal(error.code, ERROR_USAGE);
    assert_contains(error.message, "run a newer release");

    memcpy(text.bytes + 13, (uint32_t[]){1, 3}, 8);
    error = refusal(sealed(text.bytes, text.length, FORMAT_VERSION), fixture->settings);
    assert_int_equal(error.code, ERROR_USAGE);
    assert_contains(error.message, "shard 1/3");
    text_free(&text);
    fixture_close(fixture);
}

enum { ITEMS = 3000, DIM = 16 };

static void replace_some(void *context)
{
    static uint32_t replaced;
    struct fixture *fixture = context;
    for (int i = 0; i < 20; i++, replaced++) {
        fixture_expire(fixture, replaced);
        fixture_activate(fixture, ITEMS + replaced, numbered_vector(ITEMS + replaced, DIM));
    }
    catalog_maintain(fixture->catalog, fixture->now, HOUR);
    catalog_publish(fixture->catalog);
}

TEST(it_shows_the_moment_that_it_began_whatever_happens_meanwhile)
{
    struct error error;
    struct fixture *fixture = filled_fixture(ITEMS, DIM);
    struct text before = contents_of(fixture);
    struct fixture *copy = fixture_load(fixture_save(fixture, replace_some, fixture),
                                        fixture->settings, fixture->now, &error);
    assert_ok(copy);
    assert_null(fixture_find(fixture, "2999"));

    /* The order of the ids is free, but the slots and the cells, which come last, must be the very
     * same. */
    struct text after = contents_of(copy);
    size_t slots = ITEMS * (DIM * sizeof(float) + 6);
    assert_int_equal(after.length, before.length);
    assert_memory_equal(after.bytes + after.length - slots, before.bytes + before.length - slots,
                        slots);
    assert_int_equal(fixture_status(copy).counts.ids[ID_ACTIVE], ITEMS);
    for (uint32_t q = 0; q < 50; q++) {
        struct query query = {.vector = numbered_vector(q * 60, DIM), .k = 1};
        assert_int_equal(fixture_id(fixture_search(copy, query).list[0].item), q * 60);
    }
    text_free(&before);
    text_free(&after);
    fixture_close(copy);
    fixture_close(fixture);
}

/* The metadata index is built anew, some levels deep. Each maintenance checks it term by term. */
TEST(several_threads_load_a_catalog_that_goes_on_changing)
{
    struct error error;
    struct fixture *fixture =
        fixture_open_threaded((struct graph_settings){2, METRIC_L2, "auto"}, 3);
    char json[256];
    for (uint32_t round = 0; round < 3; round++) {
        for (uint32_t id = round * 1000; id < round * 1000 + ITEMS; id++) {
            snprintf(json, sizeof json,
                     "{'id':%u,'vector':[%u,%u],'metadata':{'bid':%u.5,'tags':[%u,'all'],"
                     "'url':'https://shop/%u'}}",
                     id, id % 1777, round, id * 7919 % 4001 + round, id % 7, id);
            assert_true(fixture_send(fixture, json));
        }
        for (uint32_t id = round * 1000; id < round * 1000 + 1000; id++)
            fixture_expire(fixture, id);
        fixture_maintain(fixture);
        struct fixture *loaded = fixture_load(fixture_save(fixture, NULL, NULL), fixture->settings,
                                              fixture->now + SECOND, &error);
        assert_ok(loaded);
        fixture_close(fixture);
        fixture = loaded;
        struct query query = {.vector = (float[]){0, 0},
                              .k = 1000,
                              .filter = fixture_filter(fixture, "{'tags':3}"),
                              .exact = true};
        uint32_t tagged = 0;
        for (uint32_t id = round * 1000 + 1000; id < round * 1000 + ITEMS; id++)
            tagged += id % 7 == 3;
        assert_int_equal(fixture_search(fixture, query).count, tagged);
    }
    fixture_close(fixture);
}

TEST(a_cleared_catalog_is_empty_and_reuses_its_slots)
{
    struct fixture *fixture = filled_fixture(500, DIM);
    for (uint32_t id = 0; id < 100; id++) {
        fixture_expire(fixture, id);
        fixture_activate(fixture, 1000 + id, numbered_vector(200, DIM));
    }
    catalog_clear(fixture->catalog);
    for (int publishes = 0; publishes < 3; publishes++)
        fixture_maintain(fixture);
    assert_false(fixture_status(fixture).ready);
    assert_int_equal(catalog_counters(fixture->catalog)->bytes, 0);

    fixture_add_partitions(fixture);
    uint32_t slots = graph_slots(catalog_graph(fixture->catalog));
    for (uint32_t id = 0; id < 500; id++)
        fixture_activate(fixture, id, numbered_vector(id, DIM));
    fixture_maintain(fixture);
    assert_int_equal(graph_slots(catalog_graph(fixture->catalog)), slots);
    struct query all = {.vector = numbered_vector(0, DIM), .k = MAX_K};
    assert_int_equal(fixture_search(fixture, all).count, 500);
    fixture_close(fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_file_of_version_1_opens_whole),
        cmocka_unit_test(the_file_of_version_2_opens_whole),
        cmocka_unit_test(the_file_of_version_3_opens_whole),
        cmocka_unit_test(the_file_of_version_4_opens_whole),
        cmocka_unit_test(any_changed_or_missing_or_extra_byte_is_damage),
        cmocka_unit_test(wrong_cells_are_damage_under_right_checksums),
        cmocka_unit_test(wrong_links_are_damage_under_right_checksums),
        cmocka_unit_test(a_newer_format_or_another_shard_is_refused_and_not_called_damaged),
        cmocka_unit_test(it_shows_the_moment_that_it_began_whatever_happens_meanwhile),
        cmocka_unit_test(several_threads_load_a_catalog_that_goes_on_changing),
        cmocka_unit_test(a_cleared_catalog_is_empty_and_reuses_its_slots),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
