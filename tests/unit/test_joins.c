/* A catalog with joins, against one into whose items the test has copied the rows. */
#include <math.h>
#include <stdio.h>

#include "base/random.h"
#include "catalog/layout.h"
#include "catalog/query/browse.h"
#include "events/row.h"
#include "tests/unit/effort.h"
#include "tests/unit/testing.h"

enum { DIM = 8, JOINS = 2, ROW_SIZE = 200 };
enum { OF_CAMPAIGN, OF_OFFER };

static const struct join_list joins = {
    JOINS, {{"campaign", "campaigns", "of", "", true}, {"offer", "prices", "id", ""}}};

static struct fixture *open_joined(void)
{
    return fixture_open_as(
        (struct catalog_settings){.graph = {DIM, METRIC_COSINE, "auto"}, .joins = joins});
}

/* An empty text removes the row. In the text, ' stands for ". */
static bool send_row_at(struct fixture *fixture, uint32_t join, uint32_t key, const char *text,
                        uint32_t partition, int64_t offset)
{
    char name[16], json[ROW_SIZE];
    size_t length = 0;
    for (; text[length]; length++)
        json[length] = (char)(text[length] == '\'' ? '"' : text[length]);
    struct record record = {name, length ? json : NULL,
                            (size_t)snprintf(name, sizeof name, "%u", key), length};
    struct event event;
    struct error error;
    assert_ok(decode_row(&fixture->decoder, record, &joins.items[join], &event, &error));
    event.partition = partition;
    event.timestamp = fixture->now;
    return catalog_apply_row(fixture->catalog, join, &event, offset, &fixture->error);
}

static void send_row(struct fixture *fixture, uint32_t join, uint32_t key, const char *text)
{
    assert_true(send_row_at(fixture, join, key, text, 0, 0));
}

/* `members` are those of its metadata. */
static void send_item(struct fixture *fixture, uint32_t id, const char *members)
{
    const float *v = numbered_vector(id, DIM);
    char json[1000];
    snprintf(json, sizeof json, "{'id':%u,'vector':[%g,%g,%g,%g,%g,%g,%g,%g],'metadata':{%s}}", id,
             v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], members);
    assert_true(fixture_send(fixture, json));
}

static uint32_t count_where(struct fixture *fixture, const char *filter)
{
    struct error error;
    uint32_t count;
    reader_enter(fixture->reader, fixture->now);
    struct condition condition = {fixture_filter(fixture, filter)};
    assert_ok(reader_count(fixture->reader, condition, &count, &error));
    reader_leave(fixture->reader);
    return count;
}

static struct fixture *restarted(struct fixture *fixture, struct join_list with)
{
    struct error error;
    struct catalog_settings settings = fixture->settings;
    settings.joins = with;
    struct fixture *loaded =
        fixture_load(fixture_save(fixture, NULL, NULL), settings, fixture->now, &error);
    assert_ok(loaded);
    fixture_close(fixture);
    return loaded;
}

/* ---- The model ---- */

enum { ITEMS = 4000, CAMPAIGNS = 60, NO_CAMPAIGN = CAMPAIGNS };

struct model {
    struct fixture *joined, *copied;
    uint64_t random;
    struct {
        bool is_there;
        uint32_t campaign;
        char offer[ROW_SIZE];
    } items[ITEMS];
    struct {
        bool is_paused;
        char row[ROW_SIZE], targeting[ROW_SIZE / 2];
    } campaigns[CAMPAIGNS + 1];
};

static void change_item(struct model *model, uint32_t id)
{
    uint32_t campaign = random_below(&model->random, CAMPAIGNS + 1);
    char members[ROW_SIZE];
    model->items[id].is_there = random_below(&model->random, 8) > 0;
    model->items[id].campaign = campaign;
    if (campaign == NO_CAMPAIGN)
        snprintf(members, sizeof members, "'lot':%u,'of':[1]", id % 3);
    else if (id % 2)
        snprintf(members, sizeof members, "'lot':%u,'of':%u,'offer':{'price':1}", id % 3, campaign);
    else
        snprintf(members, sizeof members, "'lot':%u,'of':'%u'", id % 3, campaign);
    if (model->items[id].is_there)
        send_item(model->joined, id, members);
    else
        fixture_expire(model->joined, id);
}

static void change_offer(struct model *model, uint32_t id)
{
    char *row = model->items[id].offer;
    *row = '\0';
    if (random_below(&model->random, 4))
        snprintf(row, ROW_SIZE, "{'price':%u}", 1 + random_below(&model->random, 50));
    send_row(model->joined, OF_OFFER, id, row);
}

static void change_campaign(struct model *model, uint32_t key)
{
    static const char *const times[] = {"",
                                        "",
                                        "",
                                        ",'starts_at':1700000000,'expires_at':1900000000",
                                        ",'expires_at':1799999999",
                                        ",'starts_at':1800000001"};
    uint32_t time = random_below(&model->random, COUNT_OF(times));
    float normal = 0;
    add_noise(&model->random, &normal, 1, 1);
    char *row = model->campaigns[key].row, targeting[ROW_SIZE / 2];
    snprintf(targeting, ROW_SIZE / 2, "'targeting':{'age':{'$gte':%u}}",
             random_below(&model->random, 40));
    snprintf(row, ROW_SIZE, "{'bid':%.3f,'by':%u,%s%s}", exp(0.7 * normal), key % 20, targeting,
             times[time]);
    memcpy(model->campaigns[key].targeting, targeting, sizeof targeting);
    model->campaigns[key].is_paused = time > 3;
    if (random_below(&model->random, 10) == 0)
        *row = '\0';
    send_row(model->joined, OF_CAMPAIGN, key, row);
}

static void copy_rows_into_items(struct model *model)
{
    for (uint32_t id = 0; id < ITEMS; id++) {
        const char *offer = model->items[id].offer;
        uint32_t key = model->items[id].campaign;
        if (!model->items[id].is_there || !*model->campaigns[key].row ||
            model->campaigns[key].is_paused) {
            fixture_expire(model->copied, id);
            continue;
        }
        char members[3 * ROW_SIZE];
        snprintf(members, sizeof members, "'lot':%u,'campaign':%s,%s,'offer':%s", id % 3,
                 model->campaigns[key].row, model->campaigns[key].targeting,
                 *offer ? offer : "null");
        model->copied->now++;
        send_item(model->copied, id, members);
    }
    fixture_maintain(model->copied);
}

static const char *const filters[] = {
    "{}",
    "{'campaign.by':3}",
    "{'campaign.bid':{'$gt':0.7},'lot':{'$ne':1}}",
    "{'offer':{'$exists':false}}",
    "{'offer.price':{'$ne':1},'campaign.by':{'$nin':[1,2]}}",
    "{'$or':[{'offer.price':{'$lt':20}},{'lot':0},{'campaign.by':4}]}",
    "{'$or':[{'campaign.by':{'$lt':9}},{'campaign.bid':{'$gt':2}}],'offer.price':{'$gt':5}}",
    "{'campaign':{'$elemMatch':{'by':{'$gt':2},'bid':{'$lt':2}}}}",
};

static const char *const formulas[] = {
    "exp(similarity / 0.15) * campaign.bid",
    "similarity * campaign.bid * coalesce(offer.price, 60)",
    "similarity + if(campaign.by == 3 or campaign.bid > 2, 1, 0) + offer.price / 100",
};

/* Returns whether the joined catalog answered by a scan of its cells. */
static bool compare_query(struct model *model, const char *filter, struct query query,
                          double *recall)
{
    query.exact = true;
    query.filter = fixture_filter(model->copied, filter);
    struct results expected = fixture_search(model->copied, query);
    struct results found = fixture_search(model->joined, query);
    assert_int_equal(found.count, expected.count);
    for (uint32_t i = 0; i < found.count; i++) {
        assert_int_equal(fixture_id(found.list[i].item), fixture_id(expected.list[i].item));
        assert_true(found.list[i].score == expected.list[i].score);
    }
    query.exact = false;
    *recall += fixture_recall(model->joined, query);
    return fixture_search(model->joined, query).plan.method == METHOD_CELL_SCAN;
}

static void compare_answers(struct model *model, uint32_t *scans)
{
    static const char thirty[] = "age\0"
                                 "30";
    const struct metadata context = {thirty, sizeof thirty};
    double recall = 0, queries = 0;
    for (size_t f = 0; f < COUNT_OF(filters); f++) {
        assert_int_equal(count_where(model->joined, filters[f]),
                         count_where(model->copied, filters[f]));
        for (size_t r = 0; r <= COUNT_OF(formulas); r++, queries++) {
            struct error error;
            struct formula *formula = r ? formula_compile(formulas[r - 1], NULL, &error) : NULL;
            struct query query = {.vector = numbered_vector(random_next(&model->random), DIM),
                                  .k = 20,
                                  .formula = formula,
                                  .context = random_below(&model->random, 2) ? &context : NULL,
                                  .groupings = {{"campaign.by", 8}},
                                  .grouping_count = f % 2};
            *scans += compare_query(model, filters[f], query, &recall);
            free(formula);
        }
    }
    require(recall / queries >= 0.97, "the recall is %.3f", recall / queries);
}

TEST(joins_agree_with_rows_that_are_copied_into_items)
{
    static struct model model = {.random = 29};
    model.joined = open_joined();
    model.copied = fixture_open(DIM, METRIC_COSINE);
    uint32_t scans = 0;
    for (int round = 0; round < 5; round++) {
        for (uint32_t step = 0; step < (round ? 1 : 5) * ITEMS; step++) {
            uint32_t choice = random_below(&model.random, 100);
            model.joined->now++;
            if (choice < 2)
                change_campaign(&model, random_below(&model.random, CAMPAIGNS));
            else if (choice < 50)
                change_offer(&model, random_below(&model.random, ITEMS));
            else
                change_item(&model, random_below(&model.random, ITEMS));
        }
        fixture_maintain(model.joined);
        if (round == 3)
            model.joined = restarted(model.joined, joins);
        copy_rows_into_items(&model);
        compare_answers(&model, &scans);
        fixture_maintain(model.joined);
    }
    require(scans >= 30, "only %u queries scanned the cells", scans);
    fixture_close(model.joined);
    fixture_close(model.copied);
}

/* ---- Single behaviours ---- */

static struct fixture *with_one_campaign(uint32_t items)
{
    struct fixture *fixture = open_joined();
    send_row(fixture, OF_CAMPAIGN, 1, "{'bid':1}");
    for (uint32_t id = 0; id < items; id++)
        send_item(fixture, id, "'of':1");
    fixture_maintain(fixture);
    return fixture;
}

TEST(a_change_of_a_row_edits_nothing_of_its_items)
{
    struct fixture *fixture = with_one_campaign(3000);
    struct error error;
    struct formula *formula = formula_compile("similarity * campaign.bid", NULL, &error);
    struct query query = {.vector = numbered_vector(0, DIM), .k = 1, .formula = formula};
    fixture_search(fixture, query);
    fixture_maintain(fixture);

    send_row(fixture, OF_CAMPAIGN, 1, "{'bid':5}");
    const struct catalog *catalog = fixture->catalog;
    assert_int_equal(catalog->by_slot.edit_count + catalog->postings.nodes.edit_count, 0);
    assert_int_equal(catalog->joins.tables[OF_CAMPAIGN].row_of_slot.edit_count, 0);
    assert_int_equal(count_where(fixture, "{'campaign.bid':5}"), 0);
    catalog_publish(fixture->catalog);
    assert_int_equal(count_where(fixture, "{'campaign.bid':5}"), 3000);
    struct results best = fixture_search(fixture, query);
    assert_int_equal(best.plan.method, METHOD_CELL_SCAN);
    assert_true(fabs(best.list[0].score - 5) < 1e-4);
    free(formula);
    fixture_close(fixture);
}

TEST(a_row_that_was_read_ahead_is_not_undone_by_earlier_records)
{
    struct fixture *fixture = with_one_campaign(3);
    catalog_set_memory_limit(fixture->catalog, 1);
    assert_false(send_row_at(fixture, OF_CAMPAIGN, 2, "{'bid':1}", 0, 10));
    assert_int_equal(fixture->error.code, ERROR_OUT_OF_MEMORY);
    assert_true(send_row_at(fixture, OF_CAMPAIGN, 1, "{'bid':2}", PARTITION_READ_AHEAD, 11));
    assert_true(send_row_at(fixture, OF_CAMPAIGN, 1, "", PARTITION_READ_AHEAD, 12));
    fixture_maintain(fixture);
    assert_int_equal(count_where(fixture, "{}"), 0);

    catalog_set_memory_limit(fixture->catalog, 0);
    assert_true(send_row_at(fixture, OF_CAMPAIGN, 1, "{'bid':2}", 0, 11));
    fixture_maintain(fixture);
    assert_int_equal(count_where(fixture, "{}"), 0);
    assert_true(send_row_at(fixture, OF_CAMPAIGN, 1, "", 0, 12));
    assert_true(send_row_at(fixture, OF_CAMPAIGN, 1, "{'bid':3}", 0, 13));
    fixture_maintain(fixture);
    assert_int_equal(count_where(fixture, "{'campaign.bid':3}"), 3);
    fixture_close(fixture);
}

TEST(a_new_log_is_not_taken_for_records_that_were_read_past)
{
    struct fixture *fixture = with_one_campaign(3);
    assert_true(send_row_at(fixture, OF_CAMPAIGN, 1, "{'bid':2}", PARTITION_READ_AHEAD, 1000));
    fixture->now += SECOND;
    assert_true(send_row_at(fixture, OF_CAMPAIGN, 1, "", 0, 0));
    fixture_maintain(fixture);
    assert_int_equal(count_where(fixture, "{}"), 0);
    fixture_close(fixture);
}

TEST(rows_grow_only_a_little_past_the_memory_limit)
{
    struct fixture *fixture = with_one_campaign(3);
    const char *larger = "{'bid':2,'expires_at':1,'note':'It has been paused.'}";
    catalog_set_memory_limit(fixture->catalog, 1);
    assert_false(send_row_at(fixture, OF_CAMPAIGN, 1, larger, 0, 1));
    send_row(fixture, OF_CAMPAIGN, 1, "{'bid':2}");
    catalog_set_memory_limit(fixture->catalog, catalog_counters(fixture->catalog)->bytes);
    assert_false(catalog_has_room(fixture->catalog));
    send_row(fixture, OF_CAMPAIGN, 1, larger);
    fixture_close(fixture);
}

TEST(a_rebuild_makes_the_index_of_a_join_complete_again)
{
    struct fixture *fixture = with_one_campaign(3);
    postings_mark_incomplete(&fixture->catalog->joins.tables[OF_CAMPAIGN].postings);
    catalog_clear(fixture->catalog);
    fixture_add_partitions(fixture);
    send_row(fixture, OF_CAMPAIGN, 1, "{'bid':1}");
    send_item(fixture, 1, "'of':1");
    fixture_maintain(fixture);
    assert_true(postings_complete(&fixture->catalog->postings, fixture->catalog->back_rows.view));
    assert_int_equal(count_where(fixture, "{'campaign.bid':1}"), 1);
    fixture_close(fixture);
}

TEST(an_incomplete_index_is_a_warning_until_the_catalog_is_cleared)
{
    struct fixture *fixture = with_one_campaign(3);
    struct warnings *warnings = catalog_warnings(fixture->catalog);
    postings_mark_incomplete(&fixture->catalog->postings);
    fixture_maintain(fixture);
    assert_true(warnings_report(warnings, WARNING_INDEX_INCOMPLETE, NULL));
    catalog_clear(fixture->catalog);
    fixture_maintain(fixture);
    assert_false(warnings_report(warnings, WARNING_INDEX_INCOMPLETE, NULL));
    fixture_close(fixture);
}

TEST(rows_count_against_the_memory_limit_and_give_it_back)
{
    struct fixture *fixture = with_one_campaign(3);
    uint64_t before = catalog_counters(fixture->catalog)->bytes;
    for (uint32_t key = 100; key < 2100; key++)
        send_row(fixture, OF_OFFER, key, "{'price':1}");
    fixture_maintain(fixture);
    assert_true(catalog_counters(fixture->catalog)->bytes > before + 2000 * 100);
    catalog_clear_rows(fixture->catalog, OF_OFFER);
    fixture_maintain(fixture);
    assert_in_range(catalog_counters(fixture->catalog)->bytes, before, before + 2000);
    fixture_close(fixture);
}

TEST(a_checkpoint_keeps_a_table_under_another_name_and_drops_one_that_is_not_wanted)
{
    struct fixture *fixture = with_one_campaign(3);
    send_row(fixture, OF_OFFER, 0, "{'price':1}");
    fixture = restarted(fixture, (struct join_list){1, {{"flight", "campaigns", "of", ""}}});
    assert_int_equal(count_where(fixture, "{'flight.bid':1,'offer':{'$exists':false}}"), 3);
    assert_true(progress_summary(catalog_progress(fixture->catalog))->was_ready);

    fixture = restarted(fixture, joins);
    assert_int_equal(count_where(fixture, "{'campaign.bid':1,'offer':{'$exists':false}}"), 3);
    assert_false(progress_summary(catalog_progress(fixture->catalog))->was_ready);
    fixture_close(fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(joins_agree_with_rows_that_are_copied_into_items),
        cmocka_unit_test(a_change_of_a_row_edits_nothing_of_its_items),
        cmocka_unit_test(a_row_that_was_read_ahead_is_not_undone_by_earlier_records),
        cmocka_unit_test(a_new_log_is_not_taken_for_records_that_were_read_past),
        cmocka_unit_test(rows_grow_only_a_little_past_the_memory_limit),
        cmocka_unit_test(a_rebuild_makes_the_index_of_a_join_complete_again),
        cmocka_unit_test(an_incomplete_index_is_a_warning_until_the_catalog_is_cleared),
        cmocka_unit_test(rows_count_against_the_memory_limit_and_give_it_back),
        cmocka_unit_test(
            a_checkpoint_keeps_a_table_under_another_name_and_drops_one_that_is_not_wanted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
