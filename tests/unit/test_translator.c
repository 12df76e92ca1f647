/* The translator's cache against its plain twin, which translates every packet, and what changes cost it. */
#include "samples.h"

#include "openflow/text/flow_text.h"
#include "pipeline/lesson_queue.h"
#include "tables/transaction.h"

#define PICK(choices) (choices)[random_below(ARRAY_SIZE(choices))]

static bool try_line(const char *format, ...) PRINTF_LIKE(1, 2);

static bool try_line(const char *format, ...)
{
    static struct action_store store;
    struct error error;
    va_list arguments;
    char line[1024];

    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    store.used = 0;
    return flow_text_apply_line(&(struct syntax){.actions = &store, .error = &error}, fabric.tables, line);
}

#define APPLY_LINE(...) assert_true(try_line(__VA_ARGS__))

static const char *random_match(void)
{
    static const char *const matches[] = {"ip",
                                          "udp",
                                          "tcp",
                                          "ipv6",
                                          "arp",
                                          "mpls",
                                          "reg0=1",
                                          "reg0=2/2",
                                          "reg1=0",
                                          "ip,reg1=1/1",
                                          "ip,nw_ttl=63",
                                          "ip,nw_ttl=1",
                                          "mpls,mpls_ttl=63",
                                          "tcp,tcp_flags=0/1",
                                          "ip,ip_frag=no",
                                          "ip,nw_src=10.0.0.1",
                                          "ip,nw_src=10.0.0.0/31",
                                          "ip,nw_dst=10.0.0.2",
                                          "udp,tp_src=0x1111",
                                          "dl_vlan=1",
                                          "vlan_tci=0",
                                          "dl_dst=02:00:00:00:00:02",
                                          "conj_id=1",
                                          "conj_id=2",
                                          "in_port=2"};

    return PICK(matches);
}

static const char *random_action(void)
{
    static const char *const actions[] = {"2",
                                          "3",
                                          "in_port",
                                          "flood",
                                          "group:0",
                                          "group:1",
                                          "group:2",
                                          "resubmit(,3)",
                                          "resubmit(,4)",
                                          "resubmit(,5)",
                                          "resubmit(2,5)",
                                          "clone(dec_ttl,resubmit(,5),4)",
                                          "clone(push_vlan:0x8100,3)",
                                          "dec_ttl",
                                          "dec_mpls_ttl",
                                          "pop_vlan",
                                          "push_vlan:0x8100",
                                          "pop_mpls:0x800",
                                          "push_mpls:0x8847",
                                          "mod_vlan_vid:1",
                                          "mod_tp_src:0x1111",
                                          "load:1->reg0[0..1]",
                                          "load:2->in_port[]",
                                          "load:3->eth_dst[0..1]",
                                          "load:1->vlan_tci[12]",
                                          "move:eth_src[0..1]->reg0[0..1]",
                                          "move:ip_src[]->reg1[]",
                                          "move:reg1[]->ip_dst[]",
                                          "move:nw_ttl[]->eth_src[0..7]",
                                          "push:eth_dst[]",
                                          "pop:eth_src[]",
                                          "output:reg0[0..1]",
                                          "output:eth_src[0..2]",
                                          "output(port=4,max_len=20)",
                                          "check_pkt_larger(71)->reg0[0]",
                                          "exit",
                                          "multipath(symmetric_l4,0,modulo_n,4,0,reg0[0..1])",
                                          "bundle(eth_src,0,hrw,ofport,members:2,3,4)"};

    return PICK(actions);
}

/* Until there is one whose actions its match allows. No two priorities are equal, except among clauses. */
static void add_random_flow(unsigned table, unsigned priority)
{
    static const char *const endings[] = {"", ",goto_table:1", ",goto_table:2", ",write_actions(3)",
                                          ",resubmit(,5)"};

    if (random_below(4) == 0)
        APPLY_LINE("table=%u,priority=50,%s,actions=conjunction(%u,%u/2)", table, random_match(),
                   1 + (unsigned)random_below(2), 1 + (unsigned)random_below(2));
    while (!try_line("table=%u,priority=%u,%s,actions=%s,%s,%s%s", table, priority,
                     priority ? random_match() : "", random_action(), random_action(), random_action(),
                     PICK(endings)))
        continue;
}

static void change_something(unsigned unused_priority)
{
    const bool is_bundled = random_below(4) == 0;

    if (is_bundled)
        transaction_begin(fabric.tables);
    if (random_below(2))
        add_random_flow(random_below(N_RANDOM_TABLES), unused_priority);
    else if (random_below(2))
        APPLY_LINE("delete table=%u,%s", (unsigned)random_below(N_RANDOM_TABLES), random_match());
    else
        APPLY_LINE("modify table=%u,%s,actions=%s", (unsigned)random_below(N_RANDOM_TABLES), random_match(),
                   random_below(2) ? "4" : "conjunction(1,1/2)");
    if (is_bundled)
        transaction_commit(fabric.tables);
}

static void empty_the_cache(void)
{
    path_cache_clear(pipeline->cache);
}

/* The first round meets the paths that were cached before the latest change. Returns how many samples came
 * out. */
static unsigned compare_with_the_twin(void)
{
    uint64_t cached[N_FRAMES];
    uint64_t counts[3] = {digest_counters()};
    unsigned n_delivered = 0;

    send_samples(BURST);
    path_cache_credit(pipeline->cache);
    counts[1] = digest_counters();
    memcpy(cached, digests, sizeof cached);
    send_samples_singly(empty_the_cache);
    counts[2] = digest_counters();
    assert_memory_equal(digests, cached, sizeof cached);
    assert_int_equal(counts[1] - counts[0], counts[2] - counts[1]);
    for (unsigned i = 0; i < N_FRAMES; i++)
        n_delivered += cached[i] != 0;
    return n_delivered;
}

static void cached_paths_fare_as_translated_packets_while_flows_change(void **state)
{
    const unsigned n_seeds = 150;
    uint64_t n_delivered = 0;
    uint64_t n_hits = 0;

    for (unsigned seed = 0; seed < n_seeds; seed++) {
        random_start(seed);
        create_switch(state);
        pipeline->may_tally = seed % 2;
        make_samples();
        add_group(0, GROUP_ALL, (uint16_t[]){0, 0, 0});
        add_group(1, GROUP_SELECT, (uint16_t[]){1, 2, 3});
        add_group(2, GROUP_FAST_FAILOVER, (uint16_t[]){0, 0, 0});
        APPLY_LINE("table=9,actions=exit");
        for (unsigned table = 0; table < N_RANDOM_TABLES; table++) {
            for (unsigned priority = table > 3, end = random_below(6); priority <= end; priority++)
                add_random_flow(table, priority);
        }
        for (unsigned change = 0; change < 12; change++) {
            const uint64_t hits_before = pipeline->cache_hits;

            n_delivered += compare_with_the_twin();
            n_hits += pipeline->cache_hits - hits_before;
            send_samples(BURST);
            path_cache_credit(pipeline->cache);
            change_something(10 + change);
        }
        destroy_switch(state);
    }
    assert_true(n_delivered > n_seeds * N_FRAMES);
    assert_true(n_hits > n_seeds * N_FRAMES);
}

static uint64_t count_misses(unsigned n_flows)
{
    const uint64_t before = pipeline->cache_misses;

    send_flows(n_flows, BURST);
    return pipeline->cache_misses - before;
}

static void a_change_voids_only_the_paths_that_it_can_concern(void **state)
{
    APPLY_LINE("ip,nw_src=0.0.0.0/0.0.0.1,actions=resubmit(,1)");
    APPLY_LINE("ip,nw_src=0.0.0.1/0.0.0.1,actions=resubmit(,2)");
    APPLY_LINE("table=1,priority=0,actions=2");
    APPLY_LINE("table=2,priority=0,actions=3");
    APPLY_LINE("table=3,ip,nw_src=1.1.1.1,actions=drop");
    count_misses(200);
    assert_int_equal(count_misses(200), 0);

    APPLY_LINE("table=3,ip,nw_src=0.0.0.2,actions=drop");
    assert_int_equal(count_misses(200), 0);
    APPLY_LINE("table=1,ip,nw_src=1.1.1.1,actions=drop");
    assert_int_equal(count_misses(200), 100);

    /* From here on that mask is watched. */
    APPLY_LINE("table=1,ip,nw_src=1.1.1.2,actions=drop");
    APPLY_LINE("delete table=1,ip,nw_src=1.1.1.1");
    assert_int_equal(count_misses(200), 0);
    APPLY_LINE("table=1,ip,nw_src=0.0.0.4,actions=4");
    assert_int_equal(count_misses(200), 100);
    assert_memory_equal(last_ports, ((uint8_t[]){2, 3, 2, 3, 4, 3}), 6);
}

static void a_worker_that_has_missed_many_changes_forgets_all(void **state)
{
    APPLY_LINE("priority=0,actions=resubmit(,1),2");
    APPLY_LINE("ip,nw_src=1.1.1.1,actions=drop");
    count_misses(10);
    APPLY_LINE("ip,nw_src=0.0.0.4,actions=4");
    for (unsigned i = 0; i < VERSION_RING_SIZE; i++)
        APPLY_LINE("table=3,actions=drop");
    assert_int_equal(count_misses(10), 10);
    assert_int_equal(last_ports[4], 4);
}

static unsigned apply_lessons(void)
{
    unsigned count = 0;

    for (struct queued_lesson *queued; (queued = handoff_take(fabric.lessons)); count++) {
        lesson_apply(&queued->lesson, fabric.tables);
        free(queued);
    }
    return count;
}

static void a_lesson_is_sent_once_and_again_when_its_flow_has_gone(void **state)
{
    APPLY_LINE("ip,actions=learn(table=1,eth_type=0x800,ip_src),2");
    send_flows(100, BURST);
    send_flows(100, BURST);
    assert_int_equal(apply_lessons(), 100);
    assert_int_equal(fabric.tables->flow_tables[1].n_flows, 100);
    count_misses(100);
    assert_int_equal(count_misses(100), 0);

    APPLY_LINE("delete table=1,ip,nw_src=0.0.0.7");
    assert_int_equal(count_misses(100), 1);
    assert_int_equal(apply_lessons(), 1);
}

static void the_queue_of_lessons_is_bounded_and_the_limit_holds(void **state)
{
    APPLY_LINE("ip,actions=learn(table=1,limit=50,eth_type=0x800,ip_src),2");
    send_flows(N_FLOWS, BURST);
    assert_int_equal(last_ports[N_FLOWS - 1], 2);
    assert_true(pipeline->lessons[LESSON_LOST] > N_FLOWS / 2);
    assert_int_equal(apply_lessons() + pipeline->lessons[LESSON_LOST], N_FLOWS);
    assert_int_equal(fabric.tables->flow_tables[1].n_flows, 50);

    /* Now the worker knows that the table is full. */
    send_flows(N_FLOWS, BURST);
    assert_in_range(apply_lessons(), 0, 50);
    assert_int_equal(pipeline->lessons[LESSON_OVER_LIMIT], N_FLOWS - 50);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(cached_paths_fare_as_translated_packets_while_flows_change),
        WITH_SWITCH(a_change_voids_only_the_paths_that_it_can_concern),
        WITH_SWITCH(a_worker_that_has_missed_many_changes_forgets_all),
        WITH_SWITCH(a_lesson_is_sent_once_and_again_when_its_flow_has_gone),
        WITH_SWITCH(the_queue_of_lessons_is_bounded_and_the_limit_holds),
    };

    return cmocka_run_group_tests(tests, start_dpdk, stop_dpdk);
}
