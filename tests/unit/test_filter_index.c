/* The index must find every item that qualifies, and few others. */
#include <math.h>

#include "base/random.h"
#include "catalog/filter/path.h"
#include "catalog/query/planner.h"
#include "tests/unit/fixture.h"
#include "tests/unit/testing.h"

enum { DIM = 8, ITEMS = 20000 };

static void describe(struct fixture *fixture, uint32_t id, uint64_t seed)
{
    char json[800];
    uint64_t random = seed;
    uint32_t lot = random_below(&random, 1000), day = 1 + lot % 28, month = 1 + lot / 100;
    double lat = 90 * random_signed(&random), lon = 180 * random_signed(&random);
    snprintf(json, sizeof json,
             "{'op':'update','id':%u,'metadata':{'listed':'2027-%02u-%02uT10:00:00Z','seen':%u000,"
             "'url':'https://example.com/shoes/%03u/%u','shop':{'lat':%f,'lon':%f},'tags':['shoes/"
             "%u','shoes/%u/x'],"
             "'targeting':{'country':{'$in':['c%u','c%u']},'age':{'$gte':%u,'$lt':%u},'os':{'$ne':'"
             "o%u'},"
             "'$or':[{'city':{'$prefix':'t%u'}},{'at':{'$near':{'lat':%f,'lon':%f,'meters':100000}}"
             "}]}}}",
             id, month, day, 1800000000 + 1000 * lot, lot, id, lat, lon, lot, lot % 7, lot % 10,
             10 + lot % 3, random_below(&random, 30), 30 + random_below(&random, 30),
             random_below(&random, 2), random_below(&random, 5), lat, lon);
    require(fixture_send(fixture, json), "%s", fixture->error.message);
}

static int stock(void **state)
{
    struct fixture *fixture = *state = fixture_open(DIM, METRIC_L2);
    for (uint32_t id = 0; id < ITEMS; id++) {
        fixture_activate(fixture, id, numbered_vector(id, DIM));
        describe(fixture, id, id);
    }
    for (uint32_t id = 0; id < ITEMS; id += 10)
        describe(fixture, id, ITEMS + id);
    fixture_maintain(fixture);
    return 0;
}

static int clear_up(void **state)
{
    fixture_close(*state);
    return 0;
}

static void check(struct fixture *fixture, const char *name, struct query query, uint32_t surplus)
{
    struct error error;
    struct reader *reader = fixture->reader;
    struct knn_request request = {.clause = query.filter ? query.filter->clauses : NULL,
                                  .context = query.context};
    struct subset subset;
    uint32_t matches = 0;
    reader_enter(reader, fixture->now);
    assert_ok(planner_find_subset(reader, &request, &subset, &error));
    for (uint32_t slot = 0; slot < ITEMS; slot++) {
        bool qualifies = planner_qualifies(reader, &request, item_at(reader, slot));
        require(!qualifies || subset_has(subset.bits, slot), "%s lacks slot %u", name, slot);
        matches += qualifies;
    }
    reader_leave(reader);
    require(matches > 0 && subset.count <= 2 * matches + surplus, "%s finds %u for %u", name,
            subset.count, matches);
    double recall = 0;
    for (uint32_t q = 0; q < 10; q++) {
        query.vector = numbered_vector(2 * ITEMS + q, DIM);
        query.k = 10;
        recall += fixture_recall(fixture, query) / 10;
    }
    require(recall >= 0.95, "%s has a recall of %.2f", name, recall);
}

static void filters_are_narrowed(void **state)
{
    static const char *const filters[] = {
        "{'listed':{'$gte':'2027-03-05','$lt':'2027-03-07'}}",
        "{'listed':{'$gt':'2027-10-27'}}",
        "{'listed':{'$lte':'2027-01-01T10:00:00Z'}}",
        "{'listed':{'$gte':'2027'}}",
        "{'listed':{'$lt':{'$date':'2027-01-03'}}}",
        "{'seen':{'$gte':{'$date':1800990000}}}",
        "{'url':{'$prefix':'https://example.com/shoes/01'}}",
        "{'url':{'$prefix':'https://example.com/shoes/5'}}",
        "{'tags':{'$prefix':'shoes/77'}}",
        "{'shop':{'$near':{'lat':52.5,'lon':13.4,'meters':500000}}}",
        "{'shop':{'$near':{'lat':0,'lon':-180,'meters':900000}}}",

        "{'shop':{'$near':{'lat':0,'lon':0,'meters':30000000}}}",
        "{'shop.lat':{'$gt':89}}",
    };
    for (size_t i = 0; i < COUNT_OF(filters); i++)
        check(*state, filters[i], (struct query){.filter = fixture_filter(*state, filters[i])},
              ITEMS / 100);
    /* Eight tiles that go all round the globe are each an eighth of it high. */
    const char *polar = "{'shop':{'$near':{'lat':-89,'lon':0,'meters':300000}}}";
    check(*state, polar, (struct query){.filter = fixture_filter(*state, polar)}, ITEMS / 8);
}

static void audiences_are_narrowed(void **state)
{
    static const char *const contexts[] = {
        "{\"country\":\"c3\",\"age\":30,\"os\":\"o1\",\"city\":\"t2-north\"}",
        "{\"country\":[\"c10\",\"c11\"],\"age\":2,\"city\":[\"t1\",\"t0\"]}",
        "{\"country\":[\"c10\",\"c11\",\"c12\"],\"age\":29.5,\"at\":{\"lat\":89.9,\"lon\":0}}",
    };
    struct error error;
    struct json json = {0};
    struct text bytes = {0};
    for (size_t i = 0; i < COUNT_OF(contexts); i++) {
        struct metadata context;
        assert_ok(json_parse(&json, contexts[i], strlen(contexts[i]), &error) &&
                  metadata_from_object(&context, json.root, &bytes, &error));
        check(*state, contexts[i], (struct query){.context = &context}, ITEMS / 100);
    }
    json_free(&json);
    text_free(&bytes);
}

enum { NUMBERED = 2000 };

/* Each item has the pattern in that field, with its own number for N, and the next number for M. */
static struct fixture *open_numbered(const char *field, const char *pattern)
{
    struct fixture *fixture = fixture_open(1, METRIC_L2);
    struct text json = {0};
    for (uint32_t id = 0; id < NUMBERED; id++) {
        text_clear(&json);
        text_printf(&json, "{'id':%u,'vector':[%u],'metadata':{'%s':", id, id, field);
        for (const char *at = pattern; *at; at++) {
            bool begins_word = at[1] >= 'a' && at[1] <= 'z'; /* as in $elemMatch */
            if ((*at == 'N' || *at == 'M') && !begins_word)
                text_printf(&json, "%u", id + (*at == 'M'));
            else
                text_append(&json, at, 1);
        }
        text_append(&json, "}}", sizeof "}}");
        require(fixture_send(fixture, json.bytes), "%s", fixture->error.message);
    }
    text_free(&json);
    fixture_maintain(fixture);
    return fixture;
}

/* The index must find the matches, and at most two other items, such as those whose bounds they
 * only touch. */
static void assert_found(struct fixture *fixture, const char *name, struct knn_request request,
                         uint32_t expected)
{
    struct error error;
    struct reader *reader = fixture->reader;
    struct subset subset;
    uint32_t matches = 0;
    reader_enter(reader, fixture->now);
    assert_ok(planner_find_subset(reader, &request, &subset, &error));
    for (uint32_t slot = 0; slot < shown_to(reader).slots; slot++)
        matches += subset_has(subset.bits, slot) &&
                   planner_qualifies(reader, &request, item_at(reader, slot));
    reader_leave(reader);
    require(matches == expected && subset.count <= expected + 2, "%s finds %u, of which %u match",
            name, subset.count, matches);
}

static void assert_matches(struct fixture *fixture, const char *filter, uint32_t expected)
{
    assert_found(fixture, filter,
                 (struct knn_request){.clause = fixture_filter(fixture, filter)->clauses},
                 expected);
}

static void assert_audience(struct fixture *fixture, const char *viewer, uint32_t expected)
{
    struct error error;
    struct json json = {0};
    struct text bytes = {0};
    struct metadata context;
    assert_ok(json_parse(&json, viewer, strlen(viewer), &error) &&
              metadata_from_object(&context, json.root, &bytes, &error));
    assert_found(fixture, viewer, (struct knn_request){.context = &context}, expected);
    json_free(&json);
    text_free(&bytes);
}

TEST(the_branches_of_an_or_are_narrowed)
{
    static const struct {
        const char *targeting;
        struct {
            const char *context;
            uint32_t matches;
        } viewers[5];
    } cases[] = {
        {"{'$or':[{'age':{'$gte':N,'$lt':M}},{'seg':'sN'}]}",
         {{"{\"age\":700.5,\"seg\":\"s3\"}", 2},
          {"{\"age\":1024}", 1},
          {"{\"age\":[250,260]}", 11},
          {"{\"age\":\"700\"}", 0},
          {"{\"age\":-1}", 0}}},
        {"{'$or':[{'low':{'$lte':N}},{'high':{'$gt':N}}]}",
         {{"{\"low\":1990,\"high\":5}", 15}, {"{\"low\":-1e30}", NUMBERED}}},
        {"{'$or':[{'n':{'$gte':M,'$lte':N}},{'n':{'$gte':-N,'$lte':-N}}]}",
         {{"{\"n\":[5,9]}", 4}, {"{\"n\":-77}", 1}}},
        {"{'$or':[{'zip':{'$gte':'N','$lte':'N'}},{'day':{'$lt':{'$date':'N00'}}}]}",
         {{"{\"zip\":\"1234\"}", 1}, {"{\"day\":\"1970-01-03T07:30:00Z\"}", 1}}},
        {"{'$or':[{'country':'de','age':{'$gte':N,'$lt':M}},{'seg':'sN'}]}",
         {{"{\"country\":\"de\",\"age\":30}", 1}, {"{\"country\":\"fr\",\"age\":[0,999]}", 0}}},
        {"{'$and':[{'$or':[{'os':'ios'},{'os':'mac'}]},{'$or':[{'seg':'sN'},{'seg':'sM'}]}]}",
         {{"{\"os\":\"ios\",\"seg\":\"s9\"}", 2}}},
        {"{'$or':[{'$or':[{'city':'cN'},{'zip':N}]},{'seg':'sN'}]}", {{"{\"zip\":12}", 1}}},
        {"{'$or':[{'$or':[{'city':'cN'},{'os':{'$ne':'ios'}}]},{'seg':'sN'}]}", {{"{}", NUMBERED}}},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct fixture *fixture = open_numbered("targeting", cases[i].targeting);
        for (size_t v = 0; v < COUNT_OF(cases[i].viewers) && cases[i].viewers[v].context; v++)
            assert_audience(fixture, cases[i].viewers[v].context, cases[i].viewers[v].matches);
        fixture_close(fixture);
    }
}

static void add_item(struct fixture *fixture, const char *id, const char *metadata)
{
    char json[300];
    snprintf(json, sizeof json, "{'id':'%s','vector':[1],'metadata':%s}", id, metadata);
    require(fixture_send(fixture, json), "%s", fixture->error.message);
    fixture_maintain(fixture);
}

TEST(tests_of_lists_are_narrowed)
{
    struct fixture *fixture = open_numbered(
        "offers",
        "[{'region':'de','price':N,'sizes':[N,M]},{'region':'fr','price':-N,'parts':[{'n':N}]}]");
    assert_matches(fixture, "{'offers.sizes':{'$all':[7,8]}}", 1);
    assert_matches(fixture, "{'offers.sizes':{'$all':[7,9]}}", 0);
    assert_matches(fixture, "{'absent':{'$all':[]}}", NUMBERED);
    assert_matches(fixture, "{'offers':{'$size':2}}", NUMBERED);
    assert_matches(fixture, "{'offers':{'$size':1}}", 0);
    assert_matches(fixture, "{'offers.price':{'$size':2}}", 0);
    assert_matches(fixture,
                   "{'offers':{'$elemMatch':{'region':'de','price':{'$gte':10,'$lt':20}}}}", 10);
    assert_matches(fixture, "{'offers':{'$elemMatch':{'region':'fr','price':10}}}", 0);
    assert_matches(fixture, "{'offers':{'$elemMatch':{'region':{'$ne':'fr'},'price':10}}}", 1);
    assert_matches(fixture, "{'offers':{'$elemMatch':{'$or':[{'price':3},{'sizes':9}]}}}", 3);
    assert_matches(fixture, "{'offers':{'$elemMatch':{'parts':{'$elemMatch':{'n':5}}}}}", 1);
    assert_matches(fixture, "{'offers.sizes':{'$elemMatch':{'$gte':10,'$lte':12}}}", 4);

    add_item(fixture, "empty", "{'offers':[]}");
    add_item(fixture, "single", "{'offers':{'region':'it'},'tags':['a',null,['b']]}");
    assert_matches(fixture, "{'offers':{'$size':0}}", 1);
    assert_matches(fixture, "{'offers':{'$size':1}}", 0);
    assert_matches(fixture, "{'offers':{'$elemMatch':{'region':'it'}}}", 1);
    assert_matches(fixture, "{'tags':{'$size':3}}", 1);
    assert_matches(fixture, "{'tags':{'$elemMatch':{'$ne':'a'}}}", 0);
    assert_matches(fixture, "{'tags':{'$elemMatch':{'$ne':'b'}}}", 1);
    assert_matches(fixture, "{'tags':{'$elemMatch':{}}}", 0);

    /* Two prices in one offer may meet the two bounds, but of a repeated name the last counts. */
    const char *between = "{'offers':{'$elemMatch':{'price':{'$gt':5000,'$lt':6000}}}}";
    add_item(fixture, "listed", "{'offers':[{'price':[0,9000]}]}");
    add_item(fixture, "repeated", "{'offers':[{'price':0,'price':9000}]}");
    assert_matches(fixture, between, 1);

    /* A top-level key hides a nested field from its path, but not from an $elemMatch. */
    add_item(fixture, "hidden", "{'offers':[{'price':5500}],'offers.price':1}");
    assert_matches(fixture, between, 2);
    assert_matches(fixture, "{'offers.price':5500}", 0);
    assert_true(
        fixture_send(fixture, "{'op':'update','id':'hidden','metadata':{'offers.price':null}}"));
    fixture_maintain(fixture);
    assert_matches(fixture, between, 2);
    assert_matches(fixture, "{'offers.price':5500}", 1);
    fixture_close(fixture);
}

TEST(targeting_that_tests_lists_is_narrowed)
{
    struct fixture *fixture = open_numbered(
        "targeting",
        "{'cart':{'$elemMatch':{'sku':N,'state':{'$ne':'gone'}}},'cart.sku':{'$ne':1}}");
    assert_audience(fixture, "{\"cart\":[{\"sku\":5},{\"sku\":6,\"state\":\"gone\"}]}", 1);
    assert_audience(fixture, "{\"cart\":[{\"sku\":1}],\"cart.sku\":9}", 1);
    assert_audience(fixture, "{}", 0);
    fixture_close(fixture);

    fixture = open_numbered("targeting", "{'$or':[{'seg':{'$all':[N,M]}},{'seen':{'$size':N}},"
                                         "{'ages':{'$elemMatch':{'$gte':N,'$lt':M}}}]}");
    assert_audience(fixture, "{\"seg\":[7,8]}", 1);
    assert_audience(fixture, "{\"ages\":30.5}", 1);
    assert_audience(fixture, "{}", 0);
    fixture_close(fixture);
}

TEST(a_targeting_is_compiled_once_for_all_that_have_it)
{
    struct fixture *fixture = fixture_open(1, METRIC_L2);
    assert_true(fixture_send(fixture, "{'id':'a','vector':[1],'metadata':{'targeting':{'x':1}}}"));
    fixture_maintain(fixture);
    const struct targeting *first = item_targeting(fixture_find(fixture, "a"));
    assert_true(fixture_send(fixture, "{'id':'b','vector':[2],'metadata':{'targeting':{'x':1}}}"));
    assert_true(fixture_send(fixture, "{'op':'update','id':'a','metadata':{'bid':2}}"));
    fixture_maintain(fixture);
    assert_true(item_targeting(fixture_find(fixture, "a")) == first &&
                item_targeting(fixture_find(fixture, "b")) == first);
    assert_true(fixture_send(fixture, "{'op':'expire','id':'a'}") &&
                fixture_send(fixture, "{'op':'expire','id':'b'}"));
    for (int publishes = 0; publishes < 5; publishes++)
        fixture_maintain(fixture);
    assert_int_equal(fixture->catalog->targetings.bytes, 0);
    fixture_close(fixture);
}

static void assert_read_as(const char *text, long double expected)
{
    struct scalar scalar;
    require(scalar_read(text, &scalar) && scalar.number == expected &&
                scalar.length == strcspn(text, ","),
            "%s is read as %.21Lg", text, scalar.number);
}

TEST(a_fraction_is_its_nearest_double_and_an_integer_is_itself)
{
    uint64_t random = 1;
    for (int i = 0; i < 200000; i++) {
        char text[64];
        double value =
            ldexp(random_signed(&random) + 0x1p-24 * random_signed(&random), i % 90 - 45);
        long double halfway = ((long double)value + nextafter(value, 0)) / 2;
        snprintf(text, sizeof text, "%.*Lf,1", 1 + (int)random_below(&random, 30),
                 i % 4 ? halfway : value);
        assert_read_as(text, strtod(text, NULL));
    }
    assert_read_as("18446744073709551615", UINT64_MAX);
    assert_read_as("-9007199254740993,2", -9007199254740993.0L);
    assert_read_as("9007199254740993.0", 9007199254740992.0);
    assert_read_as("0", 0);
    assert_read_as("1.5e-3", 1.5e-3);
}

/* The fixture's check compares the index with the terms of the item as it now is. */
TEST(a_change_within_an_object_leaves_the_terms_of_the_new_value)
{
    static const char *const values[] = {"{'a':1,'b':'long enough'}",
                                         "{'a':2,'b':'long enough'}",
                                         "{'a':null,'b':'long ago'}",
                                         "{'b':'long enough','a':1}",
                                         "{'a':1,'b':2,'c':3}",
                                         "{'a':[1,2],'b':{'c':1}}",
                                         "{'a':[1],'b':{'c':2}}",
                                         "{'a':1,'b':[{'c':2},{'c':3}]}",
                                         "{'a':1,'a':2}",
                                         "{'a':2,'a':2}",
                                         "{'a':{'b':1},'a.b':1}",
                                         "{'a':{'b':2},'a.b':1}",
                                         "{'lat':1,'lon':2}",
                                         "{'lat':1,'lon':3}",
                                         "{'a':{'lat':1,'lon':2}}",
                                         "{'a':{'lat':5,'lon':2}}",
                                         "[{'a':1}]",
                                         "{}",
                                         "7"};
    struct fixture *fixture = fixture_open(DIM, METRIC_L2);
    fixture_activate(fixture, 1, numbered_vector(1, DIM));
    for (size_t before = 0; before < COUNT_OF(values); before++) {
        for (size_t after = 0; after < COUNT_OF(values); after++) {
            for (int step = 0; step < 2; step++) {
                char json[200];
                snprintf(json, sizeof json, "{'op':'update','id':1,'metadata':{'offer':%s}}",
                         values[step ? after : before]);
                require(fixture_send(fixture, json), "%s", fixture->error.message);
                fixture_maintain(fixture);
            }
        }
    }
    fixture_close(fixture);
}

static void note_path(void *paths, const struct field *field)
{
    char path[64];
    path_write(field, path, sizeof path);
    text_printf(paths, "%s%s ", path, field->stays ? "" : "*");
}

TEST(a_change_passes_over_the_members_that_it_leaves_alone)
{
    static const char old[] = "brand\0true\0offer\0{\"price\":1,\"seller\":{\"name\":\"x\"}}";
    static const char new[] = "offer\0{\"price\":2,\"seller\":{\"name\":\"x\"}}";
    struct text gone = {0}, come = {0};
    path_visit_changes((struct metadata){old, sizeof old}, (struct metadata){new, sizeof new},
                       note_path, &gone, &come);
    text_append(&gone, "", 1);
    text_append(&come, "", 1);
    assert_string_equal(gone.bytes, "brand* offer offer.price ");
    assert_string_equal(come.bytes, "offer offer.price ");
    text_free(&gone);
    text_free(&come);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(filters_are_narrowed),
        cmocka_unit_test(audiences_are_narrowed),
        cmocka_unit_test(the_branches_of_an_or_are_narrowed),
        cmocka_unit_test(tests_of_lists_are_narrowed),
        cmocka_unit_test(targeting_that_tests_lists_is_narrowed),
        cmocka_unit_test(a_targeting_is_compiled_once_for_all_that_have_it),
        cmocka_unit_test(a_change_within_an_object_leaves_the_terms_of_the_new_value),
        cmocka_unit_test(a_change_passes_over_the_members_that_it_leaves_alone),
        cmocka_unit_test(a_fraction_is_its_nearest_double_and_an_integer_is_itself),
    };
    return cmocka_run_group_tests(tests, stock, clear_up);
}
