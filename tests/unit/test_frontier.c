/* The search's priority queue, against a plain list. */
#include <math.h>

#include "base/random.h"
#include "graph/search/frontier.h"
#include "tests/unit/testing.h"

enum { BATCHES = 400 };

static float pushed[BATCHES * BATCH_SIZE]; /* by slot; infinite once it is out */

static void expect_nearest(struct frontier *frontier, uint32_t count)
{
    float lowest = INFINITY;
    for (uint32_t slot = 0; slot < count; slot++)
        lowest = fminf(lowest, pushed[slot]);
    struct candidate nearest;
    assert_false(frontier_pop(frontier, lowest, &nearest));
    require(frontier_pop(frontier, INFINITY, &nearest) == isfinite(lowest), "wrongly empty or not");
    if (isfinite(lowest)) {
        assert_true(nearest.distance == lowest && pushed[nearest.slot] == lowest);
        pushed[nearest.slot] = INFINITY;
    }
}

/* There are ties and both signs, and with few wanted, far more batches than it has room for. */
TEST(the_wanted_nearest_come_out_in_order)
{
    static const uint32_t wants[] = {1, 7, 33, 100, 3000};
    struct frontier frontier = {0};
    struct error error;
    uint64_t random = 1;
    assert_ok(frontier_prepare(&frontier, 3000, &error));
    for (size_t w = 0; w < COUNT_OF(wants); w++) {
        uint32_t count = 0, popped = 0;
        frontier_reset(&frontier, wants[w]);
        for (int b = 0; b < BATCHES; b++) {
            uint32_t slots[BATCH_SIZE], size = 1 + random_below(&random, BATCH_SIZE);
            float distances[BATCH_SIZE];
            for (uint32_t i = 0; i < BATCH_SIZE; i++) {
                slots[i] = count + i;
                distances[i] = i < size ? roundf(random_signed(&random) * 500) : NAN;
                pushed[count + i] = distances[i];
            }
            frontier_push(&frontier, slots, distances, size);
            count += size;
            if (b % 5 == 0 && popped < wants[w] / 2) {
                expect_nearest(&frontier, count);
                popped++;
            }
        }
        for (; popped < wants[w]; popped++)
            expect_nearest(&frontier, count);
    }
    frontier_release(&frontier);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_wanted_nearest_come_out_in_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
