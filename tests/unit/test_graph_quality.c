/* Each test has data on which one way of choosing edges matters, and a bar about halfway between
 * the work that a search takes with it and without. */
#include <math.h>
#include <stdio.h>

#include "base/random.h"
#include "tests/unit/effort.h"
#include "tests/unit/testing.h"

static struct fixture *after_turnovers(size_t dim, enum metric metric, vector_source *items,
                                       uint32_t live, uint32_t turnovers)
{
    struct fixture *fixture = fixture_open(dim, metric);
    stock_from(fixture, items, 0, live);
    for (uint32_t first = 0; first < turnovers * live; first += live / 10) {
        for (uint32_t id = first; id < first + live / 10; id++)
            fixture_expire(fixture, id);
        fixture_maintain(fixture);
        stock_from(fixture, items, live + first, live / 10);
    }
    return fixture;
}

static void in_clusters(uint64_t *random, float *vector, size_t dim, uint32_t clusters,
                        float spread, float length_spread)
{
    float length = 0;
    memset(vector, 0, dim * sizeof *vector);
    add_noise(&(uint64_t){random_below(random, clusters) + 5555}, vector, dim, 1);
    add_noise(random, vector, dim, spread);
    add_noise(random, &length, 1, length_spread);
    for (size_t i = 0; i < dim; i++)
        vector[i] *= expf(length);
}

static void on_a_line(uint64_t *random, float *vector)
{
    in_clusters(random, vector, 1, 1, 1, 0);
}

TEST(edges_to_the_path_of_an_insert_shorten_long_ways)
{
    struct fixture *fixture = after_turnovers(1, METRIC_L2, on_a_line, 10000, 2);
    assert_in_range((int)distances_at_recall(fixture, on_a_line, 0.95), 1, 102);
    fixture_close(fixture);
}

static void in_two_cones(uint64_t *random, float *vector)
{
    in_clusters(random, vector, 16, 2, 0.2F, 0.15F);
}

TEST(uphill_splices_keep_the_way_to_long_vectors)
{
    struct fixture *fixture = after_turnovers(16, METRIC_IP, in_two_cones, 10000, 3);
    assert_in_range((int)distances_at_recall(fixture, in_two_cones, 0.9), 1, 92);
    fixture_close(fixture);
}

static void with_outliers(uint64_t *random, float *vector)
{
    in_clusters(random, vector, 64, 1, 1, 0.3F);
}

/* An ef fixes the number of distances, so here it is the misses that are counted. */
TEST(topping_up_few_in_edges_keeps_outliers_within_reach)
{
    enum { LIVE = 3000, TURNOVERS = 3 };
    struct fixture *fixture = after_turnovers(64, METRIC_L2, with_outliers, LIVE, TURNOVERS);
    int misses = 0;
    for (uint32_t id = TURNOVERS * LIVE; id < (TURNOVERS + 1) * LIVE; id++) {
        char name[16];
        snprintf(name, sizeof name, "%u", id);
        struct query query = {.vector = reader_vector(fixture->reader, fixture_find(fixture, name)),
                              .k = 1,
                              .ef = 64};
        misses += fixture_id(fixture_search(fixture, query).list[0].item) != id;
    }
    assert_in_range(misses, 0, 60);
    fixture_close(fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(edges_to_the_path_of_an_insert_shorten_long_ways),
        cmocka_unit_test(uphill_splices_keep_the_way_to_long_vectors),
        cmocka_unit_test(topping_up_few_in_edges_keeps_outliers_within_reach),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
