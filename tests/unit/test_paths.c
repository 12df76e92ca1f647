/* Every way through the tables against the plainest: single packets, interpreted, without the cache. */
#include "samples.h"

#include <sched.h>

#include <rte_vect.h>

#include "pipeline/frame.h"
#include "pipeline/parse.h"
#include "pipeline/parse_extensions.h"
#include "pipeline/path_key.h"
#include "tables/action_check.h"

#define FAILOVER_GROUP 3

static struct action random_action(void)
{
    static const struct action choices[] = {
        {ACTION_OUTPUT, .argument = 1},
        {ACTION_OUTPUT, .argument = 2},
        {ACTION_OUTPUT, .argument = 9},
        {ACTION_OUTPUT, .argument = PORT_FLOOD},
        {ACTION_OUTPUT, .argument = PORT_IN_PORT},
        {ACTION_GROUP, .argument = 0},
        {ACTION_GROUP, .argument = 1},
        {ACTION_DEC_NW_TTL},
        {ACTION_DEC_NW_TTL},
        {ACTION_DEC_MPLS_TTL},
        {ACTION_POP_VLAN},
        {ACTION_POP_VLAN},
        {ACTION_PUSH_VLAN, .argument = ETH_P_8021Q},
        {ACTION_POP_MPLS, .argument = ETH_P_IP},
        {ACTION_PUSH_MPLS, .argument = ETH_P_MPLS_UC},
        {ACTION_SET_FIELD, FIELD_ETH_DST},
        {ACTION_SET_FIELD, FIELD_ETH_SRC},
        {ACTION_SET_FIELD, FIELD_VLAN_VID},
        {ACTION_SET_FIELD, FIELD_MPLS_LABEL},
        {ACTION_SET_FIELD, FIELD_IPV4_SRC},
    };
    struct action action = choices[random_below(ARRAY_SIZE(choices))];
    uint8_t plain[FIELD_MAX_SIZE];

    if (action.type == ACTION_SET_FIELD) {
        store_be(plain, fields[action.field].size, KEY_VLAN_PRESENT | random_below(4));
        field_place(&fields[action.field], plain, action.value);
    }
    assert_int_equal(action_check(&action), ACCEPTED);
    return action;
}

static struct action_list random_actions(struct action *room, unsigned most, bool ends_in_output)
{
    struct action_list list = {room, random_below(most + 1)};

    for (unsigned i = 0; i < list.count; i++)
        room[i] = random_action();
    if (ends_in_output)
        room[list.count++] =
            random_below(2) ? compiled(ACTION_OUTPUT, 3) : compiled(ACTION_GROUP, FAILOVER_GROUP);
    return list;
}

static void add_random_tests(struct match *match)
{
    static const struct {
        uint16_t eth_type;
        enum field_id field;
    } choices[] = {{0, FIELD_METADATA},        {0, FIELD_ETH_DST},
                   {ETH_P_IP, FIELD_IPV4_SRC}, {ETH_P_IP, FIELD_IPV4_DST},
                   {ETH_P_IP, FIELD_IP_PROTO}, {ETH_P_MPLS_UC, FIELD_MPLS_LABEL},
                   {ETH_P_ARP, FIELD_ARP_SHA}, {ETH_P_IPV6, FIELD_IPV6_FLABEL}};
    unsigned choice = random_below(ARRAY_SIZE(choices));

    if (choices[choice].eth_type)
        match_add(match, FIELD_ETH_TYPE, choices[choice].eth_type, UINT64_MAX);
    match_add(match, choices[choice].field, random_bits(), random_below(4));
    if (random_below(3) == 0)
        match_add(match, FIELD_VLAN_VID, KEY_VLAN_PRESENT | random_below(4),
                  KEY_VLAN_PRESENT | random_below(4));
}

/* Until there is one whose actions its match allows. */
static void add_random_flow(unsigned table, uint16_t priority)
{
    struct flow_spec spec;
    struct instructions *instructions = &spec.instructions;
    struct action room[8];

    do {
        spec = (struct flow_spec){.table = table, .priority = priority};
        if (priority > 0)
            add_random_tests(&spec.match);
        instructions->effects = random_below(4) ? EFFECT_GOTO : random_below(16);
        if (table + 2 >= N_RANDOM_TABLES)
            instructions->effects &= ~EFFECT_GOTO;
        instructions->apply = random_actions(room, random_below(4), !instructions->effects);
        if (instructions->effects & EFFECT_WRITE)
            instructions->write = random_actions(room + 4, 2, random_below(2));
        if (instructions->effects & EFFECT_METADATA)
            instructions->metadata = instructions->metadata_mask = htobe64(1);
        if (instructions->effects & EFFECT_GOTO)
            instructions->next_table = table + 1 + random_below(2);
    } while (flow_add(fabric.tables, &spec) != ACCEPTED);
}

static void change_something(uint16_t unused_priority)
{
    struct action room[2];
    struct bucket_spec bucket = {0, 2 + random_below(2), GROUP_ID_ANY, random_actions(room, 0, false)};
    struct flow_filter some = flow_filter_all();

    switch (random_below(4)) {
    case 0:
        add_random_flow(random_below(N_RANDOM_TABLES), unused_priority);
        break;
    case 1:
        add_random_tests(&some.match);
        flow_delete(fabric.tables, &some, REMOVED_BY_REQUEST);
        break;
    case 2:
        room[0] = compiled(ACTION_DEC_NW_TTL, 0);
        room[1] = compiled(ACTION_OUTPUT, 4);
        bucket.actions.count = 2;
        assert_int_equal(
            group_table_modify(&fabric.tables->groups,
                               &(struct group_spec){FAILOVER_GROUP, GROUP_FAST_FAILOVER, 1, &bucket}),
            ACCEPTED);
        break;
    default:
        set_live(2, !ports[2].live);
    }
}

static void recompile(struct routine *routine, bool interprets)
{
    *routine = routine_compile(routine->actions);
    routine->steps.chosen = interprets ? STEP_INTERPRET : routine->steps.chosen;
}

static void use_the_interpreter(bool interprets)
{
    struct group *group;

    HASH_SET_FOREACH (link, &fabric.tables->programs.all) {
        recompile(&CONTAINER_OF(link, struct program, link)->apply, interprets);
        recompile(&CONTAINER_OF(link, struct program, link)->set, interprets);
    }
    TAILQ_FOREACH (group, &fabric.tables->groups.in_order, siblings) {
        for (unsigned i = 0; i < group->latest->n_buckets; i++)
            recompile(&group->latest->buckets[i].set, interprets);
    }
}

/* Returns what it has added to the counters. */
static uint64_t send_round(unsigned burst, bool uses_cache)
{
    uint64_t before = digest_counters();

    pipeline->budget = (struct cache_budget){uses_cache, CACHE_CREDIT, CACHE_REST};
    send_samples(burst);
    return digest_counters() - before;
}

/* Returns how many of the samples came out. */
static unsigned compare_the_ways(void)
{
    uint64_t expected[N_FRAMES];
    unsigned n_delivered = 0;
    uint64_t counted;

    use_the_interpreter(true);
    counted = send_round(1, false);
    use_the_interpreter(false);
    memcpy(expected, digests, sizeof expected);
    for (unsigned round = 0; round < 3; round++) {
        assert_int_equal(send_round(BURST, round > 0), counted);
        assert_memory_equal(digests, expected, sizeof expected);
    }
    parse_need_add(&fabric.tables->parse_need, PARSE_EXTENDED); /* the translator, and then its cache */
    for (unsigned round = 0; round < 3; round++) {
        assert_int_equal(send_round(BURST, true), counted);
        assert_memory_equal(digests, expected, sizeof expected);
    }
    parse_need_remove(&fabric.tables->parse_need, PARSE_EXTENDED);
    for (unsigned i = 0; i < N_FRAMES; i++)
        n_delivered += expected[i] != 0;
    return n_delivered;
}

static void bursts_and_cached_paths_fare_as_single_interpreted_packets(void **state)
{
    uint64_t n_delivered = 0;
    uint64_t n_hits = 0;

    for (unsigned seed = 0; seed < 1500; seed++) {
        random_start(seed);
        assert_int_equal(rte_vect_set_max_simd_bitwidth(seed % 2 ? RTE_VECT_SIMD_512 : RTE_VECT_SIMD_128), 0);
        create_switch(state);
        make_samples();
        add_group(0, GROUP_ALL, (uint16_t[]){0, 0, 0});
        add_group(1, GROUP_SELECT, (uint16_t[]){1, 2, 3});
        add_group(FAILOVER_GROUP, GROUP_FAST_FAILOVER, (uint16_t[]){0, 0, 0});
        for (unsigned table = 0; table < N_RANDOM_TABLES; table++) {
            for (unsigned priority = random_below(8) == 0, end = 1 + random_below(8); priority < end;
                 priority++)
                add_random_flow(table, priority);
        }
        for (unsigned change = 0; change < 3; change++) {
            n_delivered += compare_the_ways();
            change_something(100 + change);
        }
        n_hits += pipeline->cache_hits;
        destroy_switch(state);
    }
    assert_true(n_delivered > 1500 * N_FRAMES);
    assert_true(n_hits > 3000 * N_FRAMES);
}

static void vector_code_packs_and_compares_keys_as_portable_code_does(void **state)
{
    static struct packet packets[BURST];
    static struct path_selector selectors[2] = {{.is_wide = false}, {.is_wide = true}};
    static struct path_keys keys[2];

    if (!path_key_can_be_wide())
        skip();
    for (unsigned seed = 0; seed < 300; seed++) {
        const unsigned n = 1 + seed % BURST;
        const uint64_t *entries[2][BURST];

        random_start(seed);
        make_samples();
        for (unsigned i = 0; i < n; i++) {
            packet_init(&packets[i], frame_before_guard_page(samples[i].bytes, samples[i].size), 1);
            parse_frame(&packets[i], PARSE_ALL);
            parse_extensions(&packets[i]);
        }
        for (unsigned i = 0; i < KEY_WORDS; i++)
            selectors[0].tested.words[i] = selectors[1].tested.words[i] = random_below(3) ? random_bits() : 0;
        for (unsigned i = 0; i < n; i++)
            entries[0][i] = entries[1][i] = keys[0].words[random_below(2) ? i : random_below(n)];
        for (unsigned way = 0; way < 2; way++) {
            selectors[way].n_made = 0;
            path_keys_gather(&keys[way], &selectors[way], packets, n);
            path_keys_compare(&keys[way], &selectors[way], entries[way], n);
        }
        assert_memory_equal(keys[0].n_words, keys[1].n_words, n);
        assert_memory_equal(entries[0], entries[1], n * sizeof entries[0][0]);
        for (unsigned i = 0; i < n; i++)
            assert_memory_equal(keys[0].words[i], keys[1].words[i], keys[0].n_words[i] * sizeof(uint64_t));
    }
}

/* Two tables that tell every source address apart. */
static void add_deep_pipeline(void)
{
    struct action output = compiled(ACTION_OUTPUT, 2);
    struct flow_spec first = {.instructions = {.effects = EFFECT_GOTO, .next_table = 1}};
    struct flow_spec second = {.table = 1, .instructions.apply = {&output, 1}};

    assert_int_equal(flow_add(fabric.tables, &first), ACCEPTED);
    assert_int_equal(flow_add(fabric.tables, &second), ACCEPTED);
    match_add(&first.match, FIELD_ETH_TYPE, ETH_P_IP, UINT64_MAX);
    match_add(&first.match, FIELD_IPV4_SRC, 1, UINT64_MAX);
    first.priority = 1;
    assert_int_equal(flow_add(fabric.tables, &first), ACCEPTED);
}

static void the_cache_grows_to_hold_many_flows(void **state)
{
    uint64_t hits;

    add_deep_pipeline();
    for (unsigned round = 0; round < 3; round++)
        send_flows(N_FLOWS, BURST);
    hits = pipeline->cache_hits;
    send_flows(N_FLOWS, BURST);
    assert_in_range(pipeline->cache_hits - hits, N_FLOWS - N_FLOWS / 100, N_FLOWS);
}

/* Which of two overlapping flows of one priority wins is open, but the cache must not have its own answer. */
static void ties_fall_alike_with_and_without_the_cache_after_tuning(void **state)
{
    uint8_t cached[1000];

    for (unsigned seed = 0; seed < 20; seed++) {
        random_start(seed);
        create_switch(state);
        for (unsigned i = 0; i < 60; i++) {
            struct action output = compiled(ACTION_OUTPUT, 2 + i % 3);
            struct flow_spec spec = {.instructions.apply = {&output, 1}};

            match_add(&spec.match, FIELD_ETH_TYPE, ETH_P_IP, UINT64_MAX);
            match_add(&spec.match, FIELD_IPV4_SRC, random_bits(), random_below(ARRAY_SIZE(cached)));
            assert_int_equal(flow_add(fabric.tables, &spec), ACCEPTED);
        }
        pipeline->budget = (struct cache_budget){true, CACHE_CREDIT, CACHE_REST};
        send_flows(ARRAY_SIZE(cached), BURST);
        while (tables_tune(fabric.tables))
            sched_yield();
        send_flows(ARRAY_SIZE(cached), BURST);
        memcpy(cached, last_ports, sizeof cached);
        pipeline->budget = (struct cache_budget){false, CACHE_CREDIT, CACHE_REST};
        send_flows(ARRAY_SIZE(cached), BURST);
        assert_memory_equal(last_ports, cached, sizeof cached);
        destroy_switch(state);
    }
}

static void check_order(struct port *port, struct pipeline *from, struct rte_mbuf **frames, unsigned n)
{
    assert_int_equal(n, BURST);
    for (unsigned i = 0; i < n; i++)
        assert_int_equal(frames[i]->hash.usr % BURST, i);
    rte_pktmbuf_free_bulk(frames, n);
}

static void hits_do_not_overtake_misses(void **state)
{
    add_deep_pipeline();
    pipeline->budget = (struct cache_budget){true, CACHE_CREDIT};
    random_start(0);
    make_samples();
    send_samples(BURST);
    make_samples();
    ports[2].transmit = check_order;
    pipeline->cache_hits = 0;
    send_samples(BURST);
    assert_in_range(pipeline->cache_hits, 10, N_FRAMES - 10);
}

static void the_cache_rests_while_it_does_not_pay(void **state)
{
    uint64_t misses;

    add_deep_pipeline();
    for (unsigned round = 0; round < 1000; round++) {
        version_advance(&fabric.tables->version);
        send_flows(1000, BURST);
    }
    misses = pipeline->cache_misses;
    assert_in_range(misses, 1, 800000);
    send_flows(1000, BURST);
    assert_int_equal(pipeline->cache_hits + pipeline->cache_misses, misses);

    pipeline->budget.rest = 1000;
    for (unsigned round = 0; round < 3; round++)
        send_flows(1000, BURST);
    assert_in_range(pipeline->cache_hits, 990, 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bursts_and_cached_paths_fare_as_single_interpreted_packets),
        cmocka_unit_test(vector_code_packs_and_compares_keys_as_portable_code_does),
        WITH_SWITCH(the_cache_grows_to_hold_many_flows),
        cmocka_unit_test(ties_fall_alike_with_and_without_the_cache_after_tuning),
        WITH_SWITCH(hits_do_not_overtake_misses),
        WITH_SWITCH(the_cache_rests_while_it_does_not_pay),
    };

    return cmocka_run_group_tests(tests, start_dpdk, stop_dpdk);
}
