/* Whole bursts through the pipeline: groups, floods and packet-ins. */
#include "rig.h"

#include "pipeline/frame.h"

static unsigned count_on_port(uint8_t port)
{
    unsigned count = 0;

    for (unsigned i = 0; i < N_FLOWS; i++)
        count += last_ports[i] == port;
    return count;
}

static void select_follows_weights_and_moves_only_a_dead_buckets_flows(void **state)
{
    static uint8_t before[N_FLOWS];

    add_group(1, GROUP_SELECT, (uint16_t[]){5, 100, 100});
    apply_to_everything(compiled(ACTION_GROUP, 1));
    send_flows(N_FLOWS, BURST);
    assert_in_range(count_on_port(2), 2240, 2640);
    assert_in_range(count_on_port(3), 48000, 49500);
    memcpy(before, last_ports, sizeof before);

    set_live(3, false);
    send_flows(N_FLOWS, BURST);
    for (unsigned i = 0; i < N_FLOWS; i++)
        assert_true(before[i] == 3 ? last_ports[i] == 2 || last_ports[i] == 4 : last_ports[i] == before[i]);
    assert_in_range(count_on_port(2), 4460, 5060);
}

static void a_storm_of_packet_ins_is_bounded_and_leaves_room_for_others(void **state)
{
    uint8_t lldp[ETH_ZLEN] = {[ETH_TYPE_OFFSET] = 0x88, 0xcc};
    uint8_t other[ETH_ZLEN] = {[ETH_TYPE_OFFSET] = 0x88, 0xb5};
    uint64_t n_dropped;

    apply_to_everything(compiled(ACTION_OUTPUT, PORT_CONTROLLER));
    send_flows(N_FLOWS, BURST);
    n_dropped = pipeline->drops[DROP_PACKET_IN_FULL];
    assert_in_range(N_FLOWS - n_dropped, 10000, 20000);
    assert_int_equal(rte_mempool_in_use_count(pool), 0);
    for (unsigned i = 0; i < 1000; i++) {
        ingress_receive(pipeline, &ports[1], &(struct rte_mbuf *){frame_create(pool, lldp, sizeof lldp)}, 1);
        ingress_receive(pipeline, &ports[2], &(struct rte_mbuf *){frame_create(pool, other, sizeof other)},
                        1);
    }
    assert_int_equal(pipeline->drops[DROP_PACKET_IN_FULL], n_dropped);
}

static void a_flood_goes_on_when_its_own_copies_fill_the_pool(void **state)
{
    static struct rte_mbuf *held[1 << 16];
    unsigned n_held = rte_mempool_avail_count(pool) - BURST - 2;

    apply_to_everything(compiled(ACTION_OUTPUT, PORT_FLOOD));
    for (unsigned i = 0; i < n_held; i++)
        held[i] = rte_pktmbuf_alloc(pool);
    send_flows(BURST, BURST);
    rte_pktmbuf_free_bulk(held, n_held);
    assert_int_equal(pipeline->drops[DROP_NO_BUFFER], 0);
}

static void a_patch_counts_like_any_rule_and_drops_runts(void **state)
{
    uint8_t bytes[ETH_ZLEN] = {0};
    struct rte_mbuf *frames[] = {frame_create(pool, bytes, ETH_ZLEN),
                                 frame_create(pool, bytes, ETH_HLEN - 1)};
    uint64_t lookups;
    uint64_t matches;

    apply_to_everything(compiled(ACTION_OUTPUT, 2));
    send_flows(100, BURST);
    frames[0]->hash.usr = 100;
    ingress_receive(pipeline, &ports[1], frames, 2);
    ingress_receive(pipeline, &ports[2], &(struct rte_mbuf *){frame_create(pool, bytes, ETH_ZLEN)}, 1);
    tables_count_lookups(fabric.tables, 0, &lookups, &matches);
    assert_int_equal(count_on_port(2), 101);
    assert_int_equal(matches, 102);
    assert_int_equal(flow_total(fabric.tables, TAILQ_FIRST(&fabric.tables->flow_tables[0].flows)).bytes,
                     102 * ETH_ZLEN);
    assert_int_equal(ports[1].per_worker->received.packets, 102);
    assert_int_equal(pipeline->drops[DROP_RUNT], 1);
    assert_int_equal(pipeline->drops[DROP_INGRESS_PORT], 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_SWITCH(select_follows_weights_and_moves_only_a_dead_buckets_flows),
        WITH_SWITCH(a_storm_of_packet_ins_is_bounded_and_leaves_room_for_others),
        WITH_SWITCH(a_flood_goes_on_when_its_own_copies_fill_the_pool),
        WITH_SWITCH(a_patch_counts_like_any_rule_and_drops_runts),
    };

    return cmocka_run_group_tests(tests, start_dpdk, stop_dpdk);
}
