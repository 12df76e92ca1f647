/* Time-outs under a clock that the test sets, cursors, chains of groups, and the MAC table. */
#include "support.h"

#include "lib/clock.h"
#include "pipeline/mac_table.h"
#include "tables/action_check.h"
#include "tables/cascade.h"
#include "tables/flow.h"

static struct tables *tables;
static unsigned n_removed[REMOVED_WITH_GROUP + 1];

static void count_removal(void *context, const struct flow *flow, enum removal_reason reason)
{
    n_removed[reason]++;
}

static int create_tables(void **state)
{
    tables = tables_create(1);
    tables->on_removed = count_removal;
    memset(n_removed, 0, sizeof n_removed);
    return 0;
}

static int destroy_tables(void **state)
{
    cascade_destroy_tables(tables);
    return 0;
}

/* The cookie is also the port that it matches. */
static struct flow *add_flow(uint16_t cookie, uint16_t idle, uint16_t hard)
{
    struct flow_spec spec = {
        .cookie = cookie, .idle_timeout = idle, .hard_timeout = hard, .flags = FLOW_SEND_REMOVED};

    match_add(&spec.match, FIELD_IN_PORT, cookie, UINT64_MAX);
    assert_int_equal(flow_add(tables, &spec), ACCEPTED);
    return CONTAINER_OF(classifier_find(&tables->flow_tables[0].classifier, &spec.match, 0), struct flow,
                        entry);
}

static void delete_flow(uint16_t cookie)
{
    struct flow_filter filter = flow_filter_all();

    filter.cookie = cookie;
    filter.cookie_mask = UINT64_MAX;
    flow_delete(tables, &filter, REMOVED_BY_REQUEST);
}

static void expire_at(uint64_t now_ns)
{
    while (!flow_expire_some(tables, now_ns, 7))
        continue;
}

static void a_hard_timeout_ends_a_busy_flow_on_time(void **state)
{
    struct flow *flow = add_flow(1, 0, 10);
    uint64_t due = flow->created_ns + 10 * NS_PER_SECOND;

    counter_add(&tables->counters[0]->by_rule[flow->entry.rule], 1, 60);
    expire_at(due - 1);
    assert_int_equal(n_removed[REMOVED_HARD], 0);
    expire_at(due);
    assert_int_equal(n_removed[REMOVED_HARD], 1);
}

static void traffic_puts_off_an_idle_timeout(void **state)
{
    struct flow *flow = add_flow(1, 10, 0);
    uint64_t start = flow->created_ns;

    counter_add(&tables->counters[0]->by_rule[flow->entry.rule], 1, 60);
    expire_at(start + 9 * NS_PER_SECOND);
    expire_at(start + 18 * NS_PER_SECOND);
    assert_int_equal(n_removed[REMOVED_IDLE], 0);
    expire_at(start + 19 * NS_PER_SECOND);
    assert_int_equal(n_removed[REMOVED_IDLE], 1);
}

static void one_round_in_slices_finds_every_flow_that_is_due(void **state)
{
    for (unsigned i = 1; i <= 100; i++)
        add_flow(i, i % 2 ? 1 : 5000, 0);
    add_flow(1, 0, 0); /* replaced by one that stays */
    expire_at(clock_now_ns() + NS_PER_SECOND);
    assert_int_equal(n_removed[REMOVED_IDLE], 49);
    assert_int_equal(tables->flow_tables[0].n_flows, 51);
}

static void a_cursor_survives_the_deletion_of_its_next_flow(void **state)
{
    struct flow_filter everything = flow_filter_all();
    struct flow_cursor cursor;

    for (unsigned i = 1; i <= 4; i++)
        add_flow(i, 0, 0);
    flow_cursor_open(&cursor, tables, &everything);
    assert_int_equal(flow_rule(flow_cursor_next(&cursor, tables))->cookie, 1);
    delete_flow(2);
    delete_flow(3);
    assert_int_equal(flow_rule(flow_cursor_next(&cursor, tables))->cookie, 4);
    assert_null(flow_cursor_next(&cursor, tables));
    flow_cursor_close(&cursor);
}

static void parsing_goes_as_deep_as_the_flows_need(void **state)
{
    struct flow_spec spec = {.cookie = 7};

    add_flow(1, 0, 0);
    assert_int_equal(tables->parse_need.depth, PARSE_NOTHING);
    match_add(&spec.match, FIELD_ETH_TYPE, 0x0800, UINT64_MAX);
    assert_int_equal(flow_add(tables, &spec), ACCEPTED);
    assert_int_equal(tables->parse_need.depth, PARSE_LINK);
    spec.instructions.apply = (struct action_list){&(struct action){.type = ACTION_DEC_NW_TTL}, 1};
    assert_int_equal(flow_add(tables, &spec), ACCEPTED);
    assert_int_equal(tables->parse_need.depth, PARSE_ALL);
    delete_flow(7);
    assert_int_equal(tables->parse_need.depth, PARSE_NOTHING);
}

/* An ALL group with up to two buckets that lead to `next`. */
static enum openflow_error write_group(uint32_t id, unsigned n_buckets, uint32_t next)
{
    struct action action = {.type = ACTION_GROUP, .argument = next};
    struct bucket_spec buckets[] = {{.actions = {&action, 1}}, {.actions = {&action, 1}}};
    struct group_spec spec = {id, GROUP_ALL, n_buckets, buckets};

    action_check(&action);
    return group_table_find(&tables->groups, id) ? group_table_modify(&tables->groups, &spec)
                                                 : group_table_add(&tables->groups, &spec);
}

static void chains_may_not_loop_or_grow_too_deep(void **state)
{
    for (uint32_t id = 1; id <= MAX_CHAIN_DEPTH; id++)
        assert_int_equal(write_group(id, id > 1, id - 1), ACCEPTED);
    assert_int_equal(write_group(100, 1, MAX_CHAIN_DEPTH), REFUSED_GROUP_CHAIN_TOO_LARGE);
    assert_int_equal(write_group(1, 1, MAX_CHAIN_DEPTH), REFUSED_GROUP_LOOP);
    assert_int_equal(write_group(1, 1, 1), REFUSED_GROUP_LOOP);
    assert_int_equal(write_group(100, 0, 0), ACCEPTED);
    assert_int_equal(write_group(1, 1, 100), REFUSED_GROUP_CHAIN_TOO_LARGE); /* lengthened from below */
    assert_int_equal(group_table_find(&tables->groups, 1)->latest->n_buckets, 0);
    assert_int_equal(cascade_delete_group(tables, 1), REFUSED_GROUP_IN_USE_BY_GROUP);
    assert_int_equal(cascade_delete_group(tables, 100), ACCEPTED);
}

static void chains_may_not_multiply_a_packet_without_bound(void **state)
{
    uint32_t id = 1;

    while (write_group(id, id > 1 ? 2 : 0, id - 1) == ACCEPTED)
        id++;
    assert_int_equal(id, 21); /* group N touches 2^N - 2 buckets */
}

static void stations_move_age_and_leave_with_their_port(void **state)
{
    struct mac_table *table = mac_table_create();
    const uint8_t mac[] = {2, 0, 0, 0, 0, 1};

    mac_table_learn(table, mac, 10, 1, 1000);
    mac_table_learn(table, mac, 20, 2, 1000);
    mac_table_learn(table, mac, 10, 3, 1001);
    assert_int_equal(mac_table_find(table, mac, 10, 1001), 3);
    assert_int_equal(mac_table_find(table, mac, 20, 999 + MAC_TABLE_AGEING_SECONDS), 2);
    assert_int_equal(mac_table_find(table, mac, 20, 1000 + MAC_TABLE_AGEING_SECONDS), 0);
    assert_int_equal(mac_table_find(table, mac, 30, 1001), 0);
    mac_table_forget_port(table, 3);
    assert_int_equal(mac_table_find(table, mac, 10, 1001), 0);
    assert_int_equal(mac_table_find(table, mac, 20, 1001), 2);
    mac_table_destroy(table);
}

static void a_flood_of_addresses_displaces_the_silent_first(void **state)
{
    struct mac_table *table = mac_table_create();
    const uint8_t busy[] = {2, 0, 0, 0, 0, 1};

    random_start(0);
    mac_table_learn(table, busy, 0, 1, 2000);
    for (unsigned i = 0; i < 500000; i++) {
        uint64_t mac = random_bits();

        mac_table_learn(table, (const uint8_t *)&mac, 0, 2, 1999);
        assert_int_equal(mac_table_find(table, (const uint8_t *)&mac, 0, 2000), 2);
    }
    assert_int_equal(mac_table_find(table, busy, 0, 2000), 1);
    mac_table_destroy(table);
}

#define WITH_TABLES(test) cmocka_unit_test_setup_teardown(test, create_tables, destroy_tables)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_TABLES(a_hard_timeout_ends_a_busy_flow_on_time),
        WITH_TABLES(traffic_puts_off_an_idle_timeout),
        WITH_TABLES(one_round_in_slices_finds_every_flow_that_is_due),
        WITH_TABLES(a_cursor_survives_the_deletion_of_its_next_flow),
        WITH_TABLES(parsing_goes_as_deep_as_the_flows_need),
        WITH_TABLES(chains_may_not_loop_or_grow_too_deep),
        WITH_TABLES(chains_may_not_multiply_a_packet_without_bound),
        cmocka_unit_test(stations_move_age_and_leave_with_their_port),
        cmocka_unit_test(a_flood_of_addresses_displaces_the_silent_first),
    };

    return cmocka_run_group_tests(tests, start_rcu, stop_rcu);
}
