/* BFD's timing under a simulated clock, the socket filter against its twin, and the root's limits. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <sys/socket.h>
#include <unistd.h>

#include "rest.h"
#include "traffic.h"

#define INTERVAL_US 3300
#define INTERVAL_NS (INTERVAL_US * NS_PER_US)

struct pair {
    struct bfd_session ends[2];
    bool is_cut;
    uint64_t now;
    uint64_t heard_at; /* by end 0 */
};

static void exchange_packets(struct pair *pair)
{
    struct bfd_packet packet;

    for (bool has_sent = true; has_sent;) {
        has_sent = false;
        for (unsigned end = 0; end < 2; end++) {
            for (; bfd_session_run(&pair->ends[end], pair->now, &packet); has_sent = true) {
                if (!pair->is_cut && bfd_session_receive(&pair->ends[!end], &packet, pair->now) && end == 1)
                    pair->heard_at = pair->now;
            }
        }
    }
}

static void step(struct pair *pair)
{
    uint64_t first = bfd_session_deadline(&pair->ends[0]);
    uint64_t second = bfd_session_deadline(&pair->ends[1]);

    pair->now = MIN(first, second);
    exchange_packets(pair);
}

static struct pair bring_up(uint32_t other_interval_us)
{
    struct pair pair = {.now = NS_PER_SECOND};

    bfd_session_start(&pair.ends[0], INTERVAL_US, 1);
    bfd_session_start(&pair.ends[1], other_interval_us, 2);
    exchange_packets(&pair);
    for (unsigned end = 0; end < 2; end++) {
        assert_int_equal(pair.ends[end].state, BFD_UP);
        assert_false(pair.ends[end].is_polling);
    }
    return pair;
}

static void test_packets_leave_within_the_jitter_and_three_missed_end_the_session(void **state)
{
    struct pair pair = bring_up(INTERVAL_US);
    uint64_t shortest = UINT64_MAX;

    for (unsigned i = 0; i < 10000; i++) {
        uint64_t last = pair.heard_at;

        step(&pair);
        if (pair.heard_at != last) {
            assert_in_range(pair.heard_at - last, INTERVAL_NS * 3 / 4, INTERVAL_NS);
            shortest = MIN(shortest, pair.heard_at - last);
        }
    }
    assert_true(shortest < INTERVAL_NS * 4 / 5);
    for (pair.is_cut = true; pair.ends[0].state == BFD_UP;)
        step(&pair);
    assert_int_equal(pair.now - pair.heard_at, 3 * INTERVAL_NS);
    assert_int_equal(pair.ends[0].diagnostic, BFD_DETECTION_EXPIRED);
    assert_true(bfd_session_deadline(&pair.ends[0]) >= pair.now + NS_PER_SECOND * 3 / 4);
    for (pair.is_cut = false; pair.ends[0].state != BFD_UP;)
        step(&pair);
    assert_int_equal(pair.ends[0].n_failures, 1);
}

static void test_the_slower_end_sets_the_pace(void **state)
{
    struct pair pair = bring_up(50000);

    for (unsigned end = 0; end < 2; end++)
        assert_int_equal(bfd_session_detection_ns(&pair.ends[end]), 150 * NS_PER_MS);
    assert_true(bfd_session_deadline(&pair.ends[0]) >= pair.now + 50 * NS_PER_MS * 3 / 4);
}

static void test_a_stall_is_excused_once_and_an_overload_within_a_bound(void **state)
{
    struct pair pair = bring_up(INTERVAL_US);
    struct bfd_session *session = &pair.ends[0];
    uint64_t late = pair.now + NS_PER_SECOND;

    bfd_session_excuse_stall(session, late);
    bfd_session_excuse_stall(session, late + NS_PER_SECOND);
    assert_int_equal(session->expires_at, late + INTERVAL_NS);
    bfd_session_excuse_overload(session, pair.now);
    assert_int_equal(session->expires_at, late + INTERVAL_NS);
    bfd_session_excuse_overload(session, late);
    assert_int_equal(session->expires_at, late + 3 * INTERVAL_NS);
    bfd_session_excuse_overload(session, late + 60 * NS_PER_SECOND);
    assert_int_equal(session->expires_at, session->heard_at + 2 * NS_PER_SECOND);
}

static void test_a_peer_in_demand_mode_gets_no_periodic_packets(void **state)
{
    struct pair pair = bring_up(INTERVAL_US);
    struct bfd_packet packet = pair.ends[0].remote;

    packet.demands = true;
    packet.is_poll = false;
    assert_true(bfd_session_receive(&pair.ends[0], &packet, pair.now));
    assert_false(bfd_session_run(&pair.ends[0], pair.now + 2 * INTERVAL_NS, &packet));
}

static void shut_down_other_end(struct pair *pair, enum bfd_diagnostic diagnostic)
{
    bfd_session_shut_down(&pair->ends[1], diagnostic);
    exchange_packets(pair);
    assert_int_equal(pair->ends[0].state, BFD_DOWN);
    assert_int_equal(pair->ends[1].state, BFD_ADMIN_DOWN);
}

static void test_a_suspension_outlasts_silence_and_ends_when_the_session_is_up(void **state)
{
    struct pair pair = bring_up(INTERVAL_US);

    shut_down_other_end(&pair, BFD_ADMINISTRATIVELY_DOWN);
    for (pair.is_cut = true; pair.now < 100 * NS_PER_SECOND;)
        step(&pair);
    assert_true(bfd_session_is_suspended(&pair.ends[0]));
    pair.is_cut = false;
    bfd_session_start(&pair.ends[1], INTERVAL_US, 3);
    exchange_packets(&pair);
    assert_int_equal(pair.ends[0].state, BFD_UP);
    assert_false(bfd_session_is_suspended(&pair.ends[0]));
    assert_int_equal(pair.ends[0].n_failures, 0);
}

static void test_a_suspension_ends_if_the_peer_returns_deaf(void **state)
{
    struct pair pair = bring_up(INTERVAL_US);
    struct bfd_session *session = &pair.ends[0];
    uint64_t returned_at = pair.now;
    struct bfd_packet packet;

    shut_down_other_end(&pair, BFD_ADMINISTRATIVELY_DOWN);
    bfd_session_start(&pair.ends[1], INTERVAL_US, 3);
    while (bfd_session_is_suspended(session)) {
        uint64_t own = bfd_session_deadline(session);

        while (bfd_session_run(&pair.ends[1], pair.now, &packet))
            assert_true(bfd_session_receive(session, &packet, pair.now));
        pair.now = MIN(own, bfd_session_deadline(&pair.ends[1]));
        while (bfd_session_run(session, pair.now, &packet))
            assert_int_equal(packet.state, BFD_INIT);
    }
    assert_int_equal(pair.now - returned_at, 3 * NS_PER_SECOND);
}

static void test_a_shutdown_for_a_lost_path_is_a_failure(void **state)
{
    struct pair pair = bring_up(INTERVAL_US);

    shut_down_other_end(&pair, BFD_PATH_DOWN);
    assert_false(bfd_session_is_suspended(&pair.ends[0]));
    assert_int_equal(pair.ends[0].n_failures, 1);
}

/* A datagram socket runs a filter as a packet socket does. */
static bool passes_filter(const int ends[2], const uint8_t *frame, size_t size)
{
    uint8_t received[BFD_FRAME_SIZE];

    assert_int_equal(send(ends[0], frame, size, 0), size);
    return recv(ends[1], received, sizeof received, MSG_DONTWAIT) >= 0;
}

static void test_the_socket_filter_claims_what_the_function_does(void **state)
{
    struct node_settings settings = {.etdp.wire.ethertype = ETDP_DEFAULT_ETHERTYPE, .runs_etdp = true};
    struct claim claim = node_claim(&settings, &(struct node_port_settings){.mac = 2, .demands_bfd = true});
    const uint64_t destinations[] = {ETDP_GROUP_MAC, BFD_DEFAULT_MAC, 2};
    unsigned counts[CLAIM_ARP + 1] = {0};
    struct prng prng = {1};
    int ends[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends), 0);
    for (unsigned i = 0; i < 20000; i++) {
        struct bfd_path path = {1, destinations[i % 3], .peer_ip = BFD_DEFAULT_LOCAL_IP};
        size_t size = prng_below(&prng, 2) ? ETH_ZLEN : 1 + prng_below(&prng, ETH_ZLEN);
        bool keeps_claimed = i / 10000;
        uint8_t frame[BFD_FRAME_SIZE];
        enum claim_kind kind;

        bfd_packet_encode(&(struct bfd_packet){0}, &path, frame);
        if (i % 4 == 0)
            bfd_packet_encode_arp(&path, false, frame);
        if (i % 4 == 1)
            store_be16(frame + ETH_HLEN - 2, ETDP_DEFAULT_ETHERTYPE);
        frame[prng_below(&prng, ETH_ZLEN)] ^= 1 << prng_below(&prng, 8);
        kind = claim_classify(&claim, frame, size);
        counts[kind]++;
        assert_true(i % 10000 || claim_filter_socket(&claim, ends[1], keeps_claimed));
        assert_int_equal(passes_filter(ends, frame, size), keeps_claimed == (kind != CLAIM_NONE));
    }
    for (size_t kind = 0; kind < ARRAY_SIZE(counts); kind++)
        assert_true(counts[kind] > 500);
    close(ends[0]);
    close(ends[1]);
}

static void test_the_map_and_a_node_s_queue_are_bounded(void **state)
{
    struct etdp_record record = {.summary.period_ms = 1000, .n_parts = 1};
    uint8_t bytes[ETDP_MAX_PART_SIZE] = {0};
    struct etdp_reports reports;
    struct map map;

    map_init(&map, 0);
    while (map_take(&map, &record, 0) == MAP_UPDATED)
        record.summary.id++;
    assert_int_equal(record.summary.id, MAP_MAX_NODES);
    map_sweep(&map, 10 * NS_PER_SECOND);
    assert_int_equal(map.by_id.count, 1);
    for (record.n_parts = ETDP_MAX_PARTS; map_take(&map, &record, 0) != MAP_FULL;)
        record.summary.id++;
    assert_int_equal(map.n_links, MAP_MAX_LINKS);
    map_release(&map);

    etdp_reports_init(&reports);
    while (etdp_reports_add(&reports, &record, bytes, sizeof bytes))
        record.summary.id++;
    assert_in_range(reports.size, ETDP_REPORTS_BUDGET - 2 * sizeof bytes, ETDP_REPORTS_BUDGET);
    etdp_reports_clear(&reports);
}

/* A root, and a triangle of switches whose link from the first to the third is the slow one. */
static struct world *start_triangle(struct conditions conditions)
{
    struct graph_edge edges[] = {{{0, 1}, 100}, {{1, 2}, 100}, {{2, 3}, 100}, {{1, 3}, 5000}};
    struct world *world = world_create(&(struct graph){4, 4, edges, (bool[4]){true}}, conditions, 1);

    for (unsigned i = 0; i < world->n_nodes; i++)
        world_start(&world->nodes[i]);
    assert_true(rest_await(world));
    return world;
}

static void test_a_stream_outlasts_a_repair_and_the_move_back_under_loss(void **state)
{
    struct world *world =
        start_triangle((struct conditions){.loss_percent = 10, .period_ms = 1000, .has_streams = true});
    const struct sim_node *far = &world->nodes[3];

    for (unsigned i = 0; i < 6; i++) {
        traffic_write(world, 100000);
        world_plug(&world->links[2], i % 2);
        assert_true(rest_await(world));
        assert_ptr_equal(world_parent(far), &world->nodes[i % 2 ? 2 : 1]);
    }
    assert_int_equal(far->n_streams, 1);
    assert_true(far->n_echoed > (uint64_t)2 * ETDP_STREAM_WINDOW);
    world_destroy(world);
}

static void test_a_move_never_leaves_the_node_without_a_parent(void **state)
{
    struct world *world = start_triangle((struct conditions){.period_ms = 1000});
    const struct sim_node *far = &world->nodes[3];
    uint64_t orphaned_at;

    world_plug(&world->links[2], false);
    assert_true(rest_await(world));
    orphaned_at = far->node.etdp.orphaned_at;
    world_plug(&world->links[2], true);
    assert_true(rest_await(world));
    assert_ptr_equal(world_parent(far), &world->nodes[2]);
    assert_int_equal(far->node.etdp.orphaned_at, orphaned_at);
    world_destroy(world);
}

static void count_call(void *count)
{
    ++*(unsigned *)count;
}

static void test_a_stream_tells_its_user_of_its_end_once(void **state)
{
    struct etdp_stream stream;
    unsigned n_calls = 0;

    etdp_stream_init(&stream, 1, 1);
    stream.on_change = count_call;
    stream.user = &n_calls;
    etdp_stream_receive(&stream, &(struct etdp_segment){.closes = true}, 1);
    etdp_stream_receive(&stream, &(struct etdp_segment){.wants_ack = true}, 1);
    etdp_stream_release(&stream);
    assert_int_equal(n_calls, 1);
}

static void test_the_simulator_notices_a_cycle(void **state)
{
    struct world *world = start_triangle((struct conditions){.period_ms = 1000});
    struct sim_node *first = &world->nodes[1];

    first->node.etdp.parent = &first->ports[2].port.etdp;
    first->node.etdp.n_parents++;
    world_wake(first);
    assert_non_null(strstr(world->fault.text, "its own ancestor"));
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_packets_leave_within_the_jitter_and_three_missed_end_the_session),
        cmocka_unit_test(test_the_slower_end_sets_the_pace),
        cmocka_unit_test(test_a_stall_is_excused_once_and_an_overload_within_a_bound),
        cmocka_unit_test(test_a_peer_in_demand_mode_gets_no_periodic_packets),
        cmocka_unit_test(test_a_suspension_outlasts_silence_and_ends_when_the_session_is_up),
        cmocka_unit_test(test_a_suspension_ends_if_the_peer_returns_deaf),
        cmocka_unit_test(test_a_shutdown_for_a_lost_path_is_a_failure),
        cmocka_unit_test(test_the_socket_filter_claims_what_the_function_does),
        cmocka_unit_test(test_the_map_and_a_node_s_queue_are_bounded),
        cmocka_unit_test(test_a_stream_outlasts_a_repair_and_the_move_back_under_loss),
        cmocka_unit_test(test_a_move_never_leaves_the_node_without_a_parent),
        cmocka_unit_test(test_a_stream_tells_its_user_of_its_end_once),
        cmocka_unit_test(test_the_simulator_notices_a_cycle),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
