/* Data on which proximity graphs are known to lose recall or speed. */
#include <float.h>
#include <math.h>

#include "base/random.h"
#include "catalog/query/planner.h"
#include "graph/layout.h"
#include "graph/search/rerank.h"
#include "tests/unit/effort.h"
#include "tests/unit/testing.h"

enum { DIM = 64, ITEMS = 10000, VARIANTS = 50, PRODUCTS = 10, CREATIVES = 60 };

static void normal(uint64_t *random, float *vector)
{
    memset(vector, 0, DIM * sizeof *vector);
    add_noise(random, vector, DIM, 1);
}

static void variant(uint32_t id, uint64_t *random, float *vector)
{
    normal(&(uint64_t){id / VARIANTS / PRODUCTS}, vector);
    add_noise(&(uint64_t){ITEMS + id / VARIANTS}, vector, DIM, 0.5F);
    add_noise(random, vector, DIM, 0.05F);
}

static void any_variant(uint64_t *random, float *vector)
{
    variant(random_below(random, ITEMS), random, vector);
}

static void on_curve(float t, float *vector)
{
    memcpy(vector, (float[]){cosf(40 * t), sinf(40 * t), 5 * t, t * t}, 4 * sizeof *vector);
}

static void anywhere_on_curve(uint64_t *random, float *vector)
{
    on_curve(fabsf(random_signed(random)), vector);
}

static void self_search_all(struct fixture *fixture)
{
    catalog_self_search_all(fixture->catalog);
    fixture_maintain(fixture);
}

static struct fixture *with_families_in_order(void)
{
    struct fixture *fixture = fixture_open(DIM, METRIC_COSINE);
    float vector[DIM];
    for (uint32_t id = 0; id < ITEMS; id++) {
        variant(id, &(uint64_t){2 * ITEMS + id}, vector);
        fixture_activate(fixture, id, vector);
    }
    fixture_maintain(fixture);
    return fixture;
}

TEST(families_that_arrive_in_order_are_found_after_self_searches)
{
    struct fixture *fixture = with_families_in_order();
    self_search_all(fixture);
    double recall = effort_at_ef(fixture, any_variant, 32).recall;
    require(recall >= 0.99, "recall is %.3f", recall);
    float vector[DIM];
    for (uint32_t id = 0; id < ITEMS; id++) {
        variant(id, &(uint64_t){2 * ITEMS + id}, vector);
        struct query query = {.vector = vector, .k = 10, .ef = 8};
        assert_int_equal(fixture_id(fixture_search(fixture, query).list[0].item), id);
    }
    fixture_close(fixture);
}

TEST(families_meet_the_target_by_default_before_any_self_search)
{
    struct fixture *fixture = with_families_in_order();
    double recall = effort_at_ef(fixture, any_variant, 0).recall;
    require(recall >= 0.95, "recall is %.3f", recall);
    fixture_close(fixture);
}

/* The last value makes all lengths equal, as for an index that knows only Euclidean distance. */
static void padded_factor(uint64_t *random, float *vector)
{
    enum { LONGEST = 400 };
    float scale = 0, squares = 0;
    add_noise(random, &scale, 1, 0.7F);
    normal(random, vector);
    for (int i = 0; i < DIM - 1; i++) {
        vector[i] *= expf(fminf(scale, 3));
        squares += vector[i] * vector[i];
    }
    vector[DIM - 1] = sqrtf(fmaxf(LONGEST * LONGEST - squares, 0));
}

static void unpadded_query(uint64_t *random, float *vector)
{
    normal(random, vector);
    vector[DIM - 1] = 0;
}

TEST(factors_that_are_padded_to_one_length_are_found_from_the_start)
{
    struct fixture *fixture = fixture_open(DIM, METRIC_IP);
    stock_from(fixture, padded_factor, 0, 10000);
    double recall = effort_at_ef(fixture, unpadded_query, 0).recall;
    require(recall >= 0.9, "recall is %.3f", recall);
    fixture_close(fixture);
}

static bool count_check(void *checks, double expected)
{
    (void)expected;
    ++*(unsigned *)checks;
    return true;
}

/* A budget's owner is asked once in so much work. */
static unsigned work_among_copies(uint32_t copies)
{
    struct error error;
    struct fixture *fixture = fixture_open(4, METRIC_L2);
    for (uint32_t id = 0; id < copies; id++)
        fixture_activate(fixture, id, numbered_vector(0, 4));
    fixture_maintain(fixture);
    unsigned checks = 0;
    struct results results;
    struct query query = {.vector = numbered_vector(1, 4), .k = 10};
    reader_enter(fixture->reader, fixture->now);
    reader_supervise(fixture->reader, &(struct budget){count_check, &checks});
    assert_ok(reader_search(fixture->reader, &query, &results, &error));
    reader_leave(fixture->reader);
    assert_int_equal(results.count, 10);
    fixture_close(fixture);
    return checks;
}

TEST(ten_times_the_copies_of_one_vector_cost_no_more)
{
    assert_in_range(work_among_copies(30000), 1, work_among_copies(3000) + 1);
}

TEST(maintenance_heals_a_graph_from_a_checkpoint_and_then_rests)
{
    struct error error;
    struct fixture *old = with_families_in_order();
    old->settings.self_searches = true;
    struct fixture *fixture =
        fixture_load(fixture_save(old, NULL, NULL), old->settings, old->now, &error);
    assert_ok(fixture);
    for (int64_t next;
         (next = catalog_maintain(fixture->catalog, fixture->now, HOUR)) != TIME_NEVER;)
        clock_sleep(next - fixture->now);
    fixture_maintain(fixture);
    assert_true(effort_at_ef(fixture, any_variant, 32).recall >= 0.99);
    const struct counter *self_searches =
        &graph_counters(catalog_graph(fixture->catalog))->self_searches;
    uint64_t done = counter_read(self_searches);
    assert_in_range(done, ITEMS, 5 * ITEMS);
    self_search_all(fixture);
    assert_int_equal(counter_read(self_searches), done);
    fixture_close(fixture);
    fixture_close(old);
}

TEST(a_curve_that_arrives_in_order_is_found_after_self_searches)
{
    struct fixture *fixture = fixture_open(4, METRIC_L2);
    float vector[4];
    for (uint32_t id = 0; id < 2 * ITEMS; id++) {
        on_curve((float)id / (2 * ITEMS), vector);
        fixture_activate(fixture, id, vector);
    }
    fixture_maintain(fixture);
    self_search_all(fixture);
    double recall = effort_at_ef(fixture, anywhere_on_curve, 128).recall;
    require(recall >= 0.99, "recall is %.3f", recall);
    fixture_close(fixture);
}

static void copy(uint64_t *random, float *vector)
{
    normal(&(uint64_t){random_below(random, CREATIVES)}, vector);
}

static void near_copy(uint64_t *random, float *vector)
{
    copy(random, vector);
    add_noise(random, vector, DIM, 1e-6F);
}

TEST(near_copies_cost_what_copies_do_and_keep_their_own_vectors)
{
    for (enum metric metric = 0; metric <= METRIC_IP; metric++) {
        struct fixture *same = fixture_open(DIM, metric), *near = fixture_open(DIM, metric);
        stock_from(same, copy, 0, ITEMS / 2);
        stock_from(near, near_copy, 0, ITEMS / 2);
        for (uint32_t id = 0; id < ITEMS / 2; id += 3)
            fixture_expire(near, id);
        fixture_maintain(near);
        struct effort best = effort_at_ef(same, normal, 128),
                      effort = effort_at_ef(near, normal, 128);
        require(effort.recall >= 0.99 && effort.distances < 1.5 * best.distances,
                "recall %.3f in %.0f distances, against %.0f", effort.recall, effort.distances,
                best.distances);
        float vector[DIM];
        uint64_t random = 1;
        near_copy(&random, vector);
        near_copy(&random, vector);
        assert_memory_equal(reader_vector(near->reader, fixture_find(near, "1")), vector,
                            sizeof vector);
        fixture_close(near);
        fixture_close(same);
    }
}

TEST(an_item_that_moves_in_tiny_steps_does_not_drag_its_copy_along)
{
    struct fixture *fixture = fixture_open(DIM, METRIC_L2);
    stock_from(fixture, normal, 2, 300);
    float start[DIM], vector[DIM];
    normal(&(uint64_t){ITEMS}, start);
    memcpy(vector, start, sizeof vector);
    fixture_activate(fixture, 0, vector);
    fixture_activate(fixture, 1, vector);
    for (int step = 0; step < 100; step++) {
        vector[0] += 5e-4F;
        fixture_activate(fixture, 0, vector);
        fixture_maintain(fixture);
    }
    start[1] += 0.01F;
    fixture_activate(fixture, 999, start);
    fixture_maintain(fixture);
    start[1] -= 0.01F;
    assert_int_equal(
        fixture_id(fixture_search(fixture, (struct query){.vector = start, .k = 1}).list[0].item),
        1);
    fixture_close(fixture);
}

static void far_from_the_origin(uint64_t *random, float *vector)
{
    normal(random, vector);
    for (int i = 0; i < DIM; i++)
        vector[i] += 2e4F;
}

TEST(an_outlier_does_not_make_near_copies_of_all_the_rest)
{
    struct fixture *fixture = fixture_open(DIM, METRIC_L2);
    fixture_activate(fixture, 0, (float[DIM]){0});
    stock_from(fixture, far_from_the_origin, 1, 500);
    assert_int_equal(summary_of(catalog_graph(fixture->catalog))->vertices, 501);
    fixture_close(fixture);
}

TEST(copies_come_in_the_order_of_an_exact_search_at_every_k)
{
    struct fixture *fixture = fixture_open(DIM, METRIC_L2);
    stock_from(fixture, copy, 0, 2000);
    float vector[DIM];
    for (uint64_t seed = 0; seed < 20; seed++) {
        normal(&(uint64_t){seed}, vector);
        uint32_t ids[50];
        struct results exact =
            fixture_search(fixture, (struct query){.vector = vector, .k = 50, .exact = true});
        for (uint32_t i = 0; i < 50; i++)
            ids[i] = fixture_id(exact.list[i].item);
        for (uint32_t k = 5; k <= 50; k += 5) {
            uint32_t ef = catalog_default_ef(fixture->catalog, k); /* so that it is a beam search */
            struct results found =
                fixture_search(fixture, (struct query){.vector = vector, .k = k, .ef = ef});
            for (uint32_t i = 0; i < k; i++)
                assert_int_equal(fixture_id(found.list[i].item), ids[i]);
        }
    }
    fixture_close(fixture);
}

static void unit_vector(uint64_t *random, float *vector)
{
    normal(random, vector);
    float squares = 0;
    for (int i = 0; i < DIM; i++)
        squares += vector[i] * vector[i];
    for (int i = 0; i < DIM; i++)
        vector[i] /= sqrtf(squares);
}

static void with_outlier(uint64_t *random, float *vector)
{
    unit_vector(random, vector);
    vector[7] -= 5;
}

/* The codes are too coarse for such data, unless they are centred. A search then takes finer ones.
 */
TEST(one_dimension_that_dwarfs_the_rest_costs_little)
{
    struct fixture *plain = fixture_open(DIM, METRIC_COSINE),
                   *skewed = fixture_open(DIM, METRIC_COSINE);
    stock_from(plain, unit_vector, 0, ITEMS / 2);
    stock_from(skewed, with_outlier, 0, ITEMS / 2);
    double usual = distances_at_recall(plain, unit_vector, 0.95),
           cost = distances_at_recall(skewed, with_outlier, 0.95);
    require(cost < 1.2 * usual, "%.0f distances, against %.0f", cost, usual);
    float vector[DIM];
    for (uint64_t seed = ITEMS; seed < ITEMS + 50; seed++) {
        with_outlier(&(uint64_t){seed}, vector);
        fixture_search(skewed, (struct query){.vector = vector, .k = 10, .ef = 128});
        assert_int_equal(skewed->reader->searcher->encoded.coarsest, RESOLUTION_COARSE);
    }
    fixture_close(skewed);
    fixture_close(plain);
}

/* As after PCA: the nth dimension varies about 1 / n as much as the first. */
static void on_main_axes(uint64_t *random, float *vector)
{
    memset(vector, 0, DIM * sizeof *vector);
    add_noise(random, vector, DIM, 1);
    for (int i = 0; i < DIM; i++)
        vector[i] /= (float)(i + 1);
}

static bool is_rotated(const struct fixture *fixture)
{
    const struct vector_store *store = &fixture->reader->searcher->graph->store;
    return store->sets[store->current].rotated;
}

TEST(codes_are_rotated_where_a_few_dimensions_vary_most)
{
    for (enum metric metric = METRIC_COSINE; metric <= METRIC_IP; metric++) {
        struct fixture *even = fixture_open(DIM, metric), *uneven = fixture_open(DIM, metric);
        stock_from(even, unit_vector, 0, 1000);
        stock_from(uneven, on_main_axes, 0, 3000);
        assert_true(is_rotated(uneven) && !is_rotated(even));
        double recall = effort_at_ef(uneven, on_main_axes, 32).recall;
        require(recall >= 0.98, "%s has recall %.3f", metric_names[metric], recall);
        fixture_close(uneven);
        fixture_close(even);
    }
}

static double dot_of(const float *a, const float *b, size_t dim)
{
    double sum = 0;
    for (size_t i = 0; i < dim; i++)
        sum += (double)a[i] * b[i];
    return sum;
}

TEST(a_rotation_keeps_inner_products_at_any_size_and_never_overflows)
{
    static struct rotation rotation;
    static float a[MAX_DIM], b[MAX_DIM];
    uint64_t random = 1;
    for (size_t dim = MAX_DIM; dim > 0; dim -= dim > 70 ? 67 : 1) {
        rotation_init(&rotation, dim);
        for (size_t i = 0; i < dim; i++) {
            a[i] = copysignf(FLT_MAX, rotation.signs[i]);
            b[i] = random_signed(&random);
        }
        double before = dot_of(a, b, dim), size = sqrt(dot_of(a, a, dim) * dot_of(b, b, dim));
        rotate(&rotation, a);
        rotate(&rotation, b);
        double after = dot_of(a, b, dim) * ROTATION_SHRINKING * ROTATION_SHRINKING;
        require(fabs(after - before) < 1e-5 * size, "wrong at %zu dimensions", dim);
    }
}

/* A checkpoint holds codes of rotated vectors, so no other rotation would do as well. */
TEST(a_rotation_is_the_hadamard_matrix_in_natural_order)
{
    static struct rotation rotation;
    static float given[MAX_DIM], rotated[MAX_DIM];
    uint64_t random = 2;
    for (unsigned dim = 1; dim <= 512; dim *= 2) {
        rotation_init(&rotation, dim);
        for (unsigned i = 0; i < dim; i++)
            given[i] = rotated[i] = random_signed(&random);
        rotate(&rotation, rotated);
        for (unsigned i = 0; i < dim; i++) {
            double sum = 0;
            for (unsigned j = 0; j < dim; j++)
                sum += (__builtin_parity(i & j) ? -1.0 : 1.0) * rotation.signs[j] * given[j];
            require(fabs(rotated[i] * ROTATION_SHRINKING - sum) < 1e-5, "value %u of %u", i, dim);
        }
    }
}

static void zero(uint64_t *random, float *vector)
{
    (void)random;
    memset(vector, 0, DIM * sizeof *vector);
}

enum { VOCABULARY = 2048 };

static void words(uint64_t *random, float *vector, int count)
{
    memset(vector, 0, VOCABULARY * sizeof *vector);
    while (count-- > 0) {
        float rarity = fabsf(random_signed(random));
        vector[(int)powf(VOCABULARY - 1, rarity)] += 1 + 6 * rarity;
    }
}

static void document(uint64_t *random, float *vector)
{
    words(random, vector, 12);
}

static void two_words(uint64_t *random, float *vector)
{
    words(random, vector, 2);
}

static void unused_word(uint64_t *random, float *vector)
{
    words(random, vector, 0);
    vector[0] = 1;
}

static void assert_ties_cost_one_search(struct fixture *fixture, vector_source *usual,
                                        vector_source *tied)
{
    struct effort one = effort_at_ef(fixture, usual, 128),
                  effort = effort_at_ef(fixture, tied, 128);
    require(effort.distances < 1.5 * one.distances, "%.0f distances, against %.0f",
            effort.distances, one.distances);
}

TEST(ties_cost_no_second_search)
{
    for (enum metric metric = METRIC_L2; metric <= METRIC_IP; metric++) {
        struct fixture *fixture = fixture_open(DIM, metric);
        stock_from(fixture, unit_vector, 0, ITEMS / 2);
        assert_ties_cost_one_search(fixture, unit_vector, zero);
        fixture_close(fixture);
    }
    struct fixture *fixture = fixture_open(VOCABULARY, METRIC_COSINE);
    stock_from(fixture, document, 0, 3000);
    assert_ties_cost_one_search(fixture, document, two_words);
    assert_ties_cost_one_search(fixture, document, unused_word);
    assert_true(effort_at_ef(fixture, two_words, 128).recall >= 0.95);
    fixture_close(fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(families_that_arrive_in_order_are_found_after_self_searches),
        cmocka_unit_test(families_meet_the_target_by_default_before_any_self_search),
        cmocka_unit_test(factors_that_are_padded_to_one_length_are_found_from_the_start),
        cmocka_unit_test(ten_times_the_copies_of_one_vector_cost_no_more),
        cmocka_unit_test(maintenance_heals_a_graph_from_a_checkpoint_and_then_rests),
        cmocka_unit_test(a_curve_that_arrives_in_order_is_found_after_self_searches),
        cmocka_unit_test(near_copies_cost_what_copies_do_and_keep_their_own_vectors),
        cmocka_unit_test(an_item_that_moves_in_tiny_steps_does_not_drag_its_copy_along),
        cmocka_unit_test(an_outlier_does_not_make_near_copies_of_all_the_rest),
        cmocka_unit_test(copies_come_in_the_order_of_an_exact_search_at_every_k),
        cmocka_unit_test(one_dimension_that_dwarfs_the_rest_costs_little),
        cmocka_unit_test(codes_are_rotated_where_a_few_dimensions_vary_most),
        cmocka_unit_test(a_rotation_keeps_inner_products_at_any_size_and_never_overflows),
        cmocka_unit_test(a_rotation_is_the_hadamard_matrix_in_natural_order),
        cmocka_unit_test(ties_cost_no_second_search),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
