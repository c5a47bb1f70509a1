/* The ways to delete. Reachability is among the invariants that fixture_maintain() checks. */
#include "tests/unit/effort.h"
#include "tests/unit/testing.h"

enum { DIM = 12, ITEMS = 16000 };

static struct fixture *open_with(enum strategy strategy, enum metric metric, uint32_t mask_percent)
{
    return fixture_open_with((struct graph_settings){DIM, metric, "auto", strategy, mask_percent});
}

static const struct graph_counters *counters_of(struct fixture *fixture)
{
    return graph_counters(catalog_graph(fixture->catalog));
}

static void uniform(uint64_t *random, float *vector)
{
    random_vector(random, vector, DIM);
}

/* With few items and some hidden, the planner would scan, and show nothing of the graph. */
static double recall_by_edges(struct fixture *fixture)
{
    struct effort effort = effort_at_ef(fixture, uniform, 16);
    require(effort.distances > 0, "the queries were answered by a scan");
    return effort.recall;
}

/* Nine in ten items go, a few at a time. */
static double recall_after_churn(enum strategy strategy)
{
    struct fixture *fixture = open_with(strategy, METRIC_L2, 20);
    for (uint32_t id = 0; id < ITEMS; id++)
        fixture_activate(fixture, id, numbered_vector(id, DIM));
    for (uint32_t id = 0; id < ITEMS; id++) {
        if (id % 10)
            fixture_expire(fixture, id);
        if (id % 200 == 199)
            fixture_maintain(fixture);
    }
    double recall = recall_by_edges(fixture);
    print_message("%s: recall %.3f\n", strategy_names[strategy], recall);
    assert_int_equal(counter_read(&counters_of(fixture)->repair_edges) > 0,
                     strategy != STRATEGY_PURE);
    fixture_close(fixture);
    return recall;
}

TEST(recall_survives_churn_with_repair_and_not_without)
{
    for (enum strategy strategy = 0; strategy_names[strategy]; strategy++)
        assert_int_equal(recall_after_churn(strategy) >= 0.95, strategy != STRATEGY_PURE);
}

/* Tight clusters that come and go whole, with copies, zeros and very uneven lengths. */
static const float *awkward_vector(uint32_t id, enum metric metric)
{
    static float vector[DIM];
    memcpy(vector, numbered_vector(id / 150, DIM), sizeof vector);
    const float *noise = numbered_vector(id % 5 ? 500000 + id : 0, DIM);
    float length = id % 50 == 0 ? 100 : id % 97 == 0 && metric != METRIC_COSINE ? 0 : 1;
    for (int i = 0; i < DIM; i++)
        vector[i] = length * (vector[i] + noise[i] / 200);
    return vector;
}

TEST(every_item_stays_reachable)
{
    enum { LIVE = 500 };
    for (enum strategy strategy = 0; strategy_names[strategy]; strategy++) {
        for (enum metric metric = 0; metric <= METRIC_IP; metric++) {
            struct fixture *fixture = open_with(strategy, metric, 20);
            for (uint32_t id = 0; id < 4 * LIVE; id++) {
                fixture_activate(fixture, id, awkward_vector(id, metric));
                if (id >= LIVE)
                    fixture_expire(fixture, id - LIVE);
                if (id % 100 == 99)
                    fixture_maintain(fixture);
            }
            struct results all = fixture_search(
                fixture, (struct query){.vector = numbered_vector(0, DIM), .k = MAX_K});
            assert_int_equal(all.count, LIVE);
            assert_true(strategy != STRATEGY_PURE ||
                        counter_read(&counters_of(fixture)->reconnected) > 0);
            fixture_close(fixture);
        }
    }
}

TEST(mask_keeps_deleted_vertices_up_to_its_limit)
{
    static const struct {
        uint32_t percent, removed;
    } cases[] = {{100, 0}, {50, 0}, {20, 2250}, {0, 3000}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct fixture *fixture = open_with(STRATEGY_MASK, METRIC_L2, cases[i].percent);
        for (uint32_t id = 0; id < 6000; id++)
            fixture_activate(fixture, id, numbered_vector(id, DIM));
        for (uint32_t id = 0; id < 3000; id++)
            fixture_expire(fixture, id);
        fixture_maintain(fixture);
        assert_int_equal(counter_read(&counters_of(fixture)->unlinked), cases[i].removed);
        assert_int_equal(fixture_status(fixture).counts.repairs_waiting, 0);
        assert_true(recall_by_edges(fixture) >= 0.95);
        fixture_close(fixture);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(recall_survives_churn_with_repair_and_not_without),
        cmocka_unit_test(every_item_stays_reachable),
        cmocka_unit_test(mask_keeps_deleted_vertices_up_to_its_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
