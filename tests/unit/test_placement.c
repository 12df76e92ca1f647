/* Which worker gets which receive queue, on machines with more workers and NUMA nodes than a test has. */
#include "ports/workers/placement.h"
#include "support.h"
#include <knit/util.h>

#define N_WORKERS 4
#define ANY (-1)

static const int nodes[N_WORKERS] = {0, 0, 1, 1};
static const char ports[16];

static void new_queues_go_to_their_own_node_and_apart_from_their_siblings(void **state)
{
    struct placed_queue queues[] = {{&ports[0], 1, ANY, 0.9, 2},   {&ports[1], 1, ANY, 0, ANY},
                                    {&ports[1], 1, ANY, 0, ANY},   {&ports[2], 7, ANY, 0, ANY},
                                    {&ports[3], ANY, ANY, 0, ANY}, {&ports[4], 0, 2, 0, ANY}};
    const struct placement placement = {nodes, N_WORKERS, queues, ARRAY_SIZE(queues)};
    const int expected[] = {2, 3, 2, 0, 1, 2};

    for (size_t i = 1; i < ARRAY_SIZE(queues); i++) {
        queues[i].worker = (int)placement_choose(&placement, &queues[i]);
        assert_int_equal(queues[i].worker, expected[i]);
    }
}

static void balancing_keeps_to_pins_and_nodes_and_then_has_nothing_more_to_move(void **state)
{
    random_start(1);
    for (unsigned round = 0; round < 1000; round++) {
        struct placed_queue queues[ARRAY_SIZE(ports)] = {0};
        struct placement placement = {nodes, N_WORKERS, queues, 1 + random_below(ARRAY_SIZE(queues))};
        int workers[ARRAY_SIZE(ports)] = {0};

        for (size_t i = 0; i < placement.n_queues; i++)
            queues[i] = (struct placed_queue){&ports[i], (int)random_below(3) - 1,
                                              random_below(5) ? ANY : (int)random_below(N_WORKERS),
                                              random_below(100) / 400.0, (int)random_below(N_WORKERS)};
        placement_balance(&placement);
        for (size_t i = 0; i < placement.n_queues; i++) {
            workers[i] = queues[i].worker;
            if (queues[i].pinned_to != ANY)
                assert_int_equal(workers[i], queues[i].pinned_to);
            else if (queues[i].numa_node != ANY)
                assert_int_equal(nodes[workers[i]], queues[i].numa_node);
        }
        placement_balance(&placement);
        for (size_t i = 0; i < placement.n_queues; i++)
            assert_int_equal(queues[i].worker, workers[i]);
    }
}

static void equal_queues_are_spread_evenly_and_only_the_surplus_moves(void **state)
{
    struct placed_queue queues[2 * N_WORKERS];
    struct placement placement = {nodes, N_WORKERS, queues, ARRAY_SIZE(queues)};
    unsigned counts[N_WORKERS] = {0};

    for (size_t i = 0; i < ARRAY_SIZE(queues); i++)
        queues[i] = (struct placed_queue){&ports[i], ANY, ANY, 0.1, i < 2 ? 3 : 0};
    placement_balance(&placement);
    for (size_t i = 0; i < ARRAY_SIZE(queues); i++)
        counts[queues[i].worker]++;
    assert_memory_equal(counts, ((unsigned[]){2, 2, 2, 2}), sizeof counts);
    assert_true(queues[0].worker == 3 && queues[1].worker == 3 && placement_peak_load(&placement) < 0.21);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(new_queues_go_to_their_own_node_and_apart_from_their_siblings),
        cmocka_unit_test(balancing_keeps_to_pins_and_nodes_and_then_has_nothing_more_to_move),
        cmocka_unit_test(equal_queues_are_spread_evenly_and_only_the_surplus_moves),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
