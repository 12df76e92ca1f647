/* HDDP on simulated networks, whose maps are compared with the truth. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "hybrid_scenarios.h"
#include "hybrid_truth.h"
#include "lib/memory.h"

#define PERIOD_MS 1000
#define HELLO_MS 100
#define DELAY_US 100
#define PATIENCE HDDP_CHART_PATIENCE

#define CABLE(one, other)      \
    {                          \
        {one, other}, DELAY_US \
    }
#define RADIO(one, other)            \
    {                                \
        {one, other}, DELAY_US, true \
    }

#define ASSERT_SOUND(world) assert_string_equal((world)->fault.text, "")

static const struct hybrid_conditions timeout_mode = {PERIOD_MS};
static const struct hybrid_conditions hello_mode = {PERIOD_MS, HELLO_MS};

/* The first nodes are the switches. */
static struct hybrid *create(struct graph_edge *edges, unsigned n_edges, unsigned n_switches,
                             struct hybrid_conditions conditions)
{
    struct graph graph = {n_switches, n_edges, edges};
    struct hybrid *world;

    for (unsigned i = 0; i < 2 * n_edges; i++)
        graph.n_nodes = MAX(graph.n_nodes, edges[i / 2].ends[i % 2] + 1);
    graph.is_root = memset(memory_zeroed(graph.n_nodes), true, n_switches);
    world = hybrid_create(&graph, conditions, 1);
    free(graph.is_root);
    return world;
}

static void lay_chain(struct graph_edge *edges, unsigned n_edges)
{
    for (unsigned i = 0; i < n_edges; i++)
        edges[i] = (struct graph_edge)CABLE(i, i + 1);
}

static void expect_links(struct hybrid *world, unsigned n_links)
{
    struct error flaw;

    ASSERT_SOUND(world);
    if (!hybrid_truth_is_charted(world, &flaw))
        fail_msg("%s", flaw.text);
    assert_int_equal(hybrid_truth_count_charted_links(world), n_links);
}

static struct hybrid *discover(struct hybrid *world, unsigned n_periods, unsigned n_links)
{
    hybrid_start_all(world);
    hybrid_truth_await(world, n_periods);
    expect_links(world, n_links);
    return world;
}

static void finish_at_rest(struct hybrid *world)
{
    hybrid_truth_hold(world, PATIENCE + 2);
    ASSERT_SOUND(world);
    hybrid_destroy(world);
}

static void set_range(struct hybrid *world, unsigned one, unsigned other, bool is_within)
{
    hybrid_set_reach(world->nodes[one].radio, world->nodes[other].radio, is_within);
    hybrid_set_reach(world->nodes[other].radio, world->nodes[one].radio, is_within);
}

static struct hybrid *create_preferential(unsigned n_nodes, unsigned n_links, unsigned n_switches,
                                          struct hybrid_conditions conditions, uint64_t seed)
{
    struct prng prng = {seed};
    struct hybrid *world;
    struct graph graph;

    graph_generate_preferential(&graph, n_nodes, n_links, &prng);
    graph_add_roots(&graph, n_switches, &prng);
    world = hybrid_create(&graph, conditions, seed);
    graph_release(&graph);
    return world;
}

static void test_a_round_takes_the_messages_of_table_1(void **state)
{
    struct hybrid *world = discover(create_preferential(44, 72, 44, timeout_mode, 1), 1, 72);
    struct hybrid_counts expected = {1, .packet_outs = 44, .packet_ins = 144, .frames[HDDP_REQUEST] = 144};

    assert_memory_equal(&world->counts, &expected, sizeof expected);
    hybrid_truth_run_period(world);
    assert_memory_equal(&world->counts, &expected, sizeof expected);
    finish_at_rest(world);
}

static void test_one_round_finds_barabasi_albert_graphs_at_any_share_of_switches(void **state)
{
    static const unsigned switch_counts[] = {1, 8, 20, 40, 60, 80};
    static const unsigned link_counts[] = {79, 160, 240};

    for (unsigned seed = 0; seed < 2 * ARRAY_SIZE(switch_counts) * ARRAY_SIZE(link_counts); seed++) {
        unsigned n_switches = switch_counts[seed % ARRAY_SIZE(switch_counts)];
        unsigned n_links = link_counts[seed / ARRAY_SIZE(switch_counts) % ARRAY_SIZE(link_counts)];
        struct hybrid *world =
            discover(create_preferential(80, n_links, n_switches, timeout_mode, seed), 1, n_links);

        assert_int_equal(world->counts.rounds, 1);
        /* From every port but those that devices have locked on. */
        assert_int_equal(world->counts.frames[HDDP_REQUEST], 2 * n_links - (80 - n_switches));
        hybrid_destroy(world);
    }
}

/* S1 hears E1, and the three sensors each other. Then E3 moves to where only E2 hears it. */
static struct hybrid *move_as_in_figure_3(struct hybrid_conditions conditions)
{
    struct graph_edge edges[] = {RADIO(0, 1), RADIO(1, 2), RADIO(1, 3), RADIO(2, 3)};
    struct hybrid *world = discover(create(edges, ARRAY_SIZE(edges), 1, conditions), 1, 4);

    set_range(world, 1, 3, false);
    return world;
}

static void test_hellos_report_a_sensor_s_move_within_the_period(void **state)
{
    struct hybrid *world = move_as_in_figure_3(hello_mode);

    hybrid_run_for(world, 7 * HELLO_MS * NS_PER_MS);
    expect_links(world, 3);
    hybrid_truth_run_period(world);
    /* E3 knows that it has nobody to ask. */
    hybrid_truth_run_period(world);
    assert_int_equal(world->counts.frames[HDDP_REQUEST], 3);

    hybrid_run_for(world, PERIOD_MS * NS_PER_MS / 2);
    set_range(world, 1, 3, true);
    hybrid_run_for(world, 4 * HELLO_MS * NS_PER_MS);
    expect_links(world, 4);
    finish_at_rest(world);
}

static void test_time_outs_report_a_sensor_that_has_moved(void **state)
{
    for (unsigned has_hellos = 0; has_hellos < 2; has_hellos++) {
        /* As in the figure, any Hello comes too late. */
        struct hybrid *world = move_as_in_figure_3((struct hybrid_conditions){PERIOD_MS, has_hellos * 60000});

        hybrid_run_for(world, HDDP_DEFAULT_TIMEOUT_MS * NS_PER_MS / 2);
        world->counts = (struct hybrid_counts){0};
        hybrid_run_for(world, PERIOD_MS * NS_PER_MS / 2);
        /* E1's own, and E2's and E3's with their relays. */
        assert_int_equal(world->counts.frames[HDDP_REPLY], 1 + 2 + 3);
        hybrid_truth_await(world, PATIENCE + 1);
        expect_links(world, 3);
        finish_at_rest(world);
    }
}

static void test_sensors_relay_for_each_other_in_any_mix_of_modes(void **state)
{
    struct graph_edge edges[] = {CABLE(0, 1), RADIO(1, 2), RADIO(2, 3), RADIO(3, 4), CABLE(4, 5)};

    for (unsigned modes = 0; modes < 16; modes++) {
        struct hybrid *world = create(edges, ARRAY_SIZE(edges), 1, hello_mode);

        for (unsigned i = 0; i < 4; i++)
            world->nodes[1 + i].settings.hello_ms *= modes >> i & 1;
        finish_at_rest(discover(world, 1, ARRAY_SIZE(edges)));
    }
}

/* Node 3 hears the switch first, which does not hear it. Nobody hears 4, and 5 hears nobody. */
static void test_one_way_links_are_never_reported_and_hide_nobody(void **state)
{
    for (unsigned variant = 0; variant < 3; variant++) {
        struct graph_edge edges[] = {CABLE(0, 1), CABLE(1, 2), CABLE(2, 3),
                                     CABLE(0, 3), CABLE(2, 4), CABLE(5, 2)};

        for (unsigned i = 0; i < ARRAY_SIZE(edges); i++) {
            edges[i].is_radio = variant > 0;
            edges[i].is_one_way = i >= 3;
        }
        finish_at_rest(
            discover(create(edges, ARRAY_SIZE(edges), 1, variant == 2 ? hello_mode : timeout_mode), 2, 3));
    }
}

static void test_a_chain_longer_than_a_frame_holds_is_found_in_one_round(void **state)
{
    struct graph_edge edges[299];
    struct hybrid *world;

    lay_chain(edges, ARRAY_SIZE(edges));
    world = discover(create(edges, ARRAY_SIZE(edges), 1, timeout_mode), 1, ARRAY_SIZE(edges));
    assert_true(world->counts.packet_ins > ARRAY_SIZE(edges) / HDDP_MAX_DEVICES);
    finish_at_rest(world);
}

static void test_a_mesh_that_loses_a_tenth_is_found_and_stays(void **state)
{
    for (unsigned variant = 0; variant < 3; variant++) {
        struct hybrid_conditions conditions = {PERIOD_MS, variant == 2 ? PERIOD_MS / 2 : 0, 10, 200};
        struct graph_edge edges[2 * 4 * 3];
        struct hybrid *world;
        unsigned n_exact = 0;
        struct error flaw;

        for (unsigned i = 0; i < 4 * 3; i++) {
            edges[2 * i] = (struct graph_edge){{i, i + 4}, DELAY_US, variant > 0};
            edges[2 * i + 1] = (struct graph_edge){{i + i / 3, i + i / 3 + 1}, DELAY_US, variant > 0};
        }
        world = discover(create(edges, ARRAY_SIZE(edges), 1, conditions), 15, ARRAY_SIZE(edges));
        for (unsigned i = 0; i < 100; i++) {
            hybrid_truth_run_period(world);
            n_exact += hybrid_truth_is_charted(world, &flaw);
        }
        ASSERT_SOUND(world);
        assert_in_range(n_exact, 95, 100);
        hybrid_destroy(world);
    }
}

static struct graph_edge tangle[] = {CABLE(0, 0), CABLE(0, 1), CABLE(0, 1), CABLE(0, 2),
                                     CABLE(0, 2), CABLE(2, 2), CABLE(2, 3), CABLE(2, 3),
                                     CABLE(3, 4), CABLE(4, 2), CABLE(4, 4), CABLE(4, 1)};

static void test_loops_and_parallel_links_take_one_request_from_each_port(void **state)
{
    struct hybrid *world =
        discover(create(tangle, ARRAY_SIZE(tangle), 2, timeout_mode), 1, ARRAY_SIZE(tangle));

    assert_int_equal(world->counts.frames[HDDP_REQUEST], 2 * ARRAY_SIZE(tangle) - 3);
    finish_at_rest(world);
}

/* As the paper's controller or the ONOS application would send it. */
static void ask_without_number(struct hybrid_port *port, enum hddp_form form)
{
    struct hddp_frame request = {HDDP_BROADCAST, 0xaabbccddeeff, HDDP_REQUEST, form, 1, {{HDDP_TYPE_SDN, 1}}};
    uint8_t bytes[ETH_FRAME_LEN];

    hybrid_transmit(port, bytes, hddp_frame_encode(&request, bytes));
}

static void test_rounds_without_numbers_cause_no_storm(void **state)
{
    for (enum hddp_form form = HDDP_TUPLES; form <= HDDP_ARRAYS; form++) {
        struct hybrid *world = create(tangle, ARRAY_SIZE(tangle), 2, timeout_mode);
        uint64_t n_replies = 0;

        for (unsigned i = 2; i < world->n_nodes; i++)
            hybrid_start(&world->nodes[i]);
        for (unsigned round = 1; round <= 5; round++) {
            ask_without_number(world->nodes[2].ports[0].peer, form);
            hybrid_run_for(world, 5 * NS_PER_MS);
            assert_int_equal(world->counts.frames[HDDP_REQUEST], round * (1 + 15 - 3));
            n_replies = round == 1 ? world->counts.frames[HDDP_REPLY] : n_replies;
            assert_int_equal(world->counts.frames[HDDP_REPLY], round * n_replies);
        }
        hybrid_run_for(world, NS_PER_SECOND);
        assert_int_equal(world->agenda.size, 0);
        hybrid_destroy(world);
    }
}

/* Node 1 restarts while its request goes round the ring, and locks on that. Now the locks form a loop, which
 * no later round undoes. Returns the replies that are sent until all is quiet. */
static uint64_t count_replies_in_a_loop_of_locks(unsigned n_devices, bool is_numbered)
{
    struct graph_edge edges[101];
    struct hybrid *world;
    uint64_t n_replies;

    lay_chain(edges, n_devices);
    edges[n_devices] = (struct graph_edge){{n_devices, 1}, 20000};
    world = create(edges, n_devices + 1, 1, timeout_mode);
    for (unsigned i = !is_numbered; i < world->n_nodes; i++)
        hybrid_start(&world->nodes[i]);
    if (!is_numbered)
        ask_without_number(&world->nodes[0].ports[0], HDDP_ARRAYS);
    hybrid_run_for(world, 15 * NS_PER_MS);
    hybrid_stop(&world->nodes[0], true);
    hybrid_stop(&world->nodes[1], true);
    hybrid_start(&world->nodes[1]);
    hybrid_run_for(world, 40 * NS_PER_SECOND);
    assert_ptr_equal(world->nodes[1].hddp.locks[0].way.port, &world->nodes[1].ports[2].port);
    n_replies = world->counts.frames[HDDP_REPLY];
    hybrid_run_for(world, NS_PER_SECOND);
    ASSERT_SOUND(world);
    assert_int_equal(world->counts.frames[HDDP_REPLY], n_replies);
    hybrid_destroy(world);
    return n_replies;
}

static void test_replies_die_in_a_loop_of_locks(void **state)
{
    assert_in_range(count_replies_in_a_loop_of_locks(3, true), 1, 20);
    assert_in_range(count_replies_in_a_loop_of_locks(3, false), 1, 20);
    /* These are too long for a reply to list. */
    assert_in_range(count_replies_in_a_loop_of_locks(100, true), 100, 3 * 100 * 100);
    assert_in_range(count_replies_in_a_loop_of_locks(33, false), 33, 33 * 1100);
}

static void test_rounds_may_overlap_and_overtake_each_other(void **state)
{
    struct hybrid *world =
        create_preferential(20, 40, 2, (struct hybrid_conditions){PERIOD_MS, .jitter_us = 2000}, 1);
    uint64_t n_stale = 0;

    hybrid_start_all(world);
    for (unsigned i = 0; i < 50; i++) {
        hybrid_ask_now(world, 0);
        hybrid_run_for(world, 200 * NS_PER_US);
    }
    hybrid_run_for(world, PERIOD_MS * NS_PER_MS / 2);
    for (unsigned i = 0; i < world->n_nodes; i++)
        n_stale += world->nodes[i].hddp.counters.drops[HDDP_DROP_STALE];
    assert_true(n_stale > 0);
    assert_int_equal(world->counts.rounds, 50);
    hybrid_truth_check_for_storm(world);
    expect_links(world, 40);
    finish_at_rest(world);
}

static struct graph_edge kite[] = {CABLE(0, 2), CABLE(2, 3), CABLE(3, 4),
                                   CABLE(4, 2), CABLE(4, 5), CABLE(3, 1)};

static void test_what_vanishes_silently_ages_out_and_is_forgotten(void **state)
{
    struct hybrid *world = discover(create(kite, ARRAY_SIZE(kite), 2, timeout_mode), 1, 6);
    const struct hddp_chart *chart = &world->askers[0].survey.chart;
    struct hybrid_port *cut = &world->nodes[3].ports[1];

    hybrid_stop(&world->nodes[5], true);
    hybrid_set_reach(cut, cut->peer, false);
    assert_int_equal(hybrid_truth_await(world, 2 * PATIENCE), PATIENCE + 1);
    expect_links(world, 4);
    hybrid_truth_hold(world, 64);
    assert_int_equal(chart->links.count, 4);
    assert_int_equal(chart->nodes.count, 5);
    finish_at_rest(world);
}

static void test_a_change_of_carrier_is_charted_without_waiting_for_the_period(void **state)
{
    struct hybrid *world = discover(create(kite, ARRAY_SIZE(kite), 2, timeout_mode), 1, 6);

    for (unsigned i = 0; i < 2; i++) {
        hybrid_run_for(world, 300 * NS_PER_MS);
        hybrid_plug(&world->nodes[5].ports[0], i);
        hybrid_run_for(world, 50 * NS_PER_MS);
        expect_links(world, 5 + i);
    }
    finish_at_rest(world);
}

static void test_two_askers_each_get_their_own_map(void **state)
{
    for (unsigned shares_switches = 0; shares_switches < 2; shares_switches++) {
        struct hybrid *world = create(kite, ARRAY_SIZE(kite), 2,
                                      (struct hybrid_conditions){PERIOD_MS, .has_second_asker = true});

        world->nodes[0].channels[1].is_wanted = world->nodes[1].channels[0].is_wanted = shares_switches;
        discover(world, 1, 5 + shares_switches);
        assert_int_equal(world->counts.rounds, 2);
        finish_at_rest(world);
    }
}

static void test_the_maps_are_exact_after_random_mishaps(void **state)
{
    uint64_t n_steps = 0;
    struct error error;

    for (unsigned seed = 1; seed <= 100; seed++) {
        struct graph graph;

        graph_generate(&graph, &(struct prng){seed});
        if (!hybrid_scenarios_shake(&graph, seed, &n_steps, &error))
            fail_msg("seed %u: %s", seed, error.text);
        graph_release(&graph);
    }
}

static void test_the_simulator_notices_a_wrong_map(void **state)
{
    struct hybrid *world = discover(create(kite, ARRAY_SIZE(kite), 2, timeout_mode), 1, 6);
    struct hddp_chart *chart = &world->askers[0].survey.chart;
    uint64_t leaf = world->nodes[5].settings.id;
    struct error flaw;

    hddp_chart_set_type(chart, leaf, 99);
    assert_false(hybrid_truth_is_charted(world, &flaw));
    hybrid_truth_await(world, 1);
    hddp_chart_lose(chart, &(struct hddp_loss){world->nodes[3].settings.id, 2});
    assert_false(hybrid_truth_is_charted(world, &flaw));
    hybrid_truth_await(world, 1);
    ASSERT_SOUND(world);
    hddp_chart_see(chart, (struct hddp_chart_place){leaf, 1}, (struct hddp_chart_place){leaf - 1, 1}, true);
    assert_false(hybrid_truth_is_charted(world, &flaw));
    hybrid_truth_run_period(world);
    assert_non_null(strstr(world->fault.text, "never worked"));
    hybrid_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_round_takes_the_messages_of_table_1),
        cmocka_unit_test(test_one_round_finds_barabasi_albert_graphs_at_any_share_of_switches),
        cmocka_unit_test(test_hellos_report_a_sensor_s_move_within_the_period),
        cmocka_unit_test(test_time_outs_report_a_sensor_that_has_moved),
        cmocka_unit_test(test_sensors_relay_for_each_other_in_any_mix_of_modes),
        cmocka_unit_test(test_one_way_links_are_never_reported_and_hide_nobody),
        cmocka_unit_test(test_a_chain_longer_than_a_frame_holds_is_found_in_one_round),
        cmocka_unit_test(test_a_mesh_that_loses_a_tenth_is_found_and_stays),
        cmocka_unit_test(test_loops_and_parallel_links_take_one_request_from_each_port),
        cmocka_unit_test(test_rounds_without_numbers_cause_no_storm),
        cmocka_unit_test(test_replies_die_in_a_loop_of_locks),
        cmocka_unit_test(test_rounds_may_overlap_and_overtake_each_other),
        cmocka_unit_test(test_what_vanishes_silently_ages_out_and_is_forgotten),
        cmocka_unit_test(test_a_change_of_carrier_is_charted_without_waiting_for_the_period),
        cmocka_unit_test(test_two_askers_each_get_their_own_map),
        cmocka_unit_test(test_the_maps_are_exact_after_random_mishaps),
        cmocka_unit_test(test_the_simulator_notices_a_wrong_map),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
