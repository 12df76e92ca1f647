/* The indexes of flows against their plain twin, a walk through every list, and the work that they save. */
#include "support.h"

#include "tables/action_check.h"
#include "tables/cascade.h"
#include "tables/flow.h"
#include "tables/flow_eviction.h"
#include "tables/flow_overlap.h"
#include "tables/transaction.h"

#define N_IDS 200
#define N_USED_TABLES 3

static struct tables *tables;

static void create_tables(void)
{
    tables = tables_create(1);
    for (uint32_t id = 1; id <= N_IDS; id++) {
        assert_int_equal(group_table_add(&tables->groups, &(struct group_spec){id}), ACCEPTED);
        assert_int_equal(meter_table_add(&tables->meters, &(struct meter_spec){id}), ACCEPTED);
    }
}

static void random_match(struct match *match)
{
    static const uint64_t masks[] = {UINT64_MAX, UINT64_MAX, 0xfff0, 0xff00, 0x00ff, 0x0f0f};

    match_add(match, FIELD_METADATA, random_below(1 << 11), masks[random_below(ARRAY_SIZE(masks))]);
    if (random_below(3) == 0)
        match_add(match, FIELD_IN_PORT, 1 + random_below(4), UINT64_MAX);
}

static struct flow_spec random_spec(struct action *actions)
{
    struct flow_spec spec = {.table = random_below(N_USED_TABLES),
                             .priority = random_below(40),
                             .importance = random_below(9),
                             .cookie = random_below(4) ? random_below(500) : 0,
                             .modifies_cookie = random_below(2)};

    random_match(&spec.match);
    spec.instructions.apply = (struct action_list){actions, random_below(3)};
    for (unsigned i = 0; i < 2; i++) {
        actions[i] = (struct action){.type = random_below(3) ? ACTION_OUTPUT : ACTION_GROUP,
                                     .argument = 1 + random_below(N_IDS)};
        action_check(&actions[i]);
    }
    if (random_below(30) == 0) {
        spec.instructions.effects = EFFECT_METER;
        spec.instructions.meter_id = 1 + random_below(N_IDS);
    }
    return spec;
}

static struct flow_filter random_filter(void)
{
    static const uint64_t cookie_masks[] = {UINT64_MAX, UINT64_MAX, 0xff, 0x1fc};
    struct flow_filter filter = flow_filter_all();

    filter.table = random_below(2) ? TABLE_ALL : random_below(N_USED_TABLES);
    for (unsigned n = 1 + random_below(4) / 3; n > 0; n--) {
        unsigned kind = random_below(8);

        if (kind == 0) {
            filter.out_port = 1 + random_below(N_IDS);
        } else if (kind == 1) {
            filter.out_group = 1 + random_below(N_IDS);
        } else if (kind == 2) {
            filter.meter = random_below(4) ? 1 + random_below(N_IDS) : METER_ID_ALL;
        } else if (kind < 5) {
            filter.cookie = random_below(500);
            filter.cookie_mask = cookie_masks[random_below(ARRAY_SIZE(cookie_masks))];
        } else {
            filter.match = (struct match){0};
            random_match(&filter.match);
        }
    }
    return filter;
}

static bool plainly_selects(const struct flow_filter *filter, const struct flow *flow)
{
    struct flow_filter rest = *filter;
    struct match match;

    rest.match = (struct match){0};
    rule_get_match(flow_rule(flow), &match);
    return match_contains(&filter->match, &match) && flow_filter_selects(&rest, flow);
}

static void check_cursor(struct flow_cursor *cursor)
{
    const struct flow_filter *filter = &cursor->filter;
    const struct flow *flow;

    for (unsigned table = flow_filter_first_table(filter); table <= flow_filter_last_table(filter); table++) {
        TAILQ_FOREACH (flow, &tables->flow_tables[table].flows, siblings) {
            if (plainly_selects(filter, flow))
                assert_ptr_equal(flow_cursor_next(cursor, tables), flow);
        }
    }
    assert_null(flow_cursor_next(cursor, tables));
    flow_cursor_close(cursor);
}

static void check_admission(const struct flow_spec *spec)
{
    struct flow_table *table = &tables->flow_tables[spec->table];
    const struct flow *victim = NULL;
    const struct flow *flow;
    bool overlaps = false;
    struct match match;

    TAILQ_FOREACH (flow, &table->flows, siblings) {
        rule_get_match(flow_rule(flow), &match);
        overlaps |= rule_priority(flow_rule(flow)) == spec->priority && match_overlaps(&match, &spec->match);
        if (flow->importance <= spec->importance && (!victim || flow->importance < victim->importance))
            victim = flow;
    }
    table->config.evicts = true;
    assert_int_equal(flow_overlap_exists(tables, spec), overlaps);
    assert_ptr_equal(flow_eviction_choose(table, spec->importance), victim);
}

static void change_at_random(void)
{
    struct action actions[2];
    struct flow_spec spec = random_spec(actions);
    struct flow_filter filter = random_filter();
    unsigned kind = random_below(60);

    if (kind == 0)
        flow_delete(tables, &filter, REMOVED_BY_REQUEST);
    else if (kind == 1)
        assert_int_equal(flow_modify(tables, &filter, &spec), ACCEPTED);
    else
        assert_int_equal(flow_add(tables, &spec), ACCEPTED);
}

static void indexes_find_what_a_walk_does(void **state)
{
    unsigned n_searched = 0;

    random_start(0);
    create_tables();
    for (unsigned round = 0; round < 1500; round++) {
        struct flow_filter filter = random_filter();
        struct flow_cursor cursor;
        struct action actions[2];
        struct flow_spec spec = random_spec(actions);

        /* The cursor has to outlast changes that are taken back. */
        flow_cursor_open(&cursor, tables, &filter);
        n_searched += cursor.has_searched;
        transaction_begin(tables);
        flow_delete(tables, &filter, REMOVED_BY_REQUEST);
        change_at_random();
        transaction_abort(tables);
        check_cursor(&cursor);
        check_admission(&spec);
        if (round % 2)
            transaction_begin(tables);
        for (unsigned i = 0; i < 10; i++)
            change_at_random();
        if (round % 2)
            transaction_commit(tables);
        rcu_reclaim();
    }
    assert_true(n_searched > 1000);
    cascade_destroy_tables(tables);
}

/* Flow `n` alone has its cookie, its metadata and, among the first, its port, group or meter. */
static void add_numbered(unsigned n, uint16_t flags)
{
    struct action action = {.type = n % 3 == 1 && n <= N_IDS ? ACTION_GROUP : ACTION_OUTPUT,
                            .argument = MIN(n, N_IDS + 1)};
    struct flow_spec spec = {.cookie = (uint64_t)n << 32 | 7,
                             .flags = flags,
                             .importance = n < N_IDS * 5,
                             .instructions.apply = {&action, 1}};

    if (n % 3 == 2 && n <= N_IDS) {
        spec.instructions.effects = EFFECT_METER;
        spec.instructions.meter_id = n;
    }
    action_check(&action);
    match_add(&spec.match, FIELD_METADATA, n, UINT64_MAX);
    match_add(&spec.match, n % 2 ? FIELD_IN_PORT : FIELD_TUNNEL_ID, 1, UINT64_MAX);
    assert_int_equal(flow_add(tables, &spec), ACCEPTED);
}

static void use_every_index(unsigned n, unsigned n_flows)
{
    struct flow_filter filters[6];

    for (unsigned i = 0; i < ARRAY_SIZE(filters); i++)
        filters[i] = flow_filter_all();
    filters[0].out_port = 3 * n;
    filters[1].out_group = 3 * n + 1;
    filters[2].meter = 3 * n + 2;
    filters[3].cookie = filters[4].cookie = (uint64_t)n << 32 | 7;
    filters[3].cookie_mask = UINT64_MAX;
    filters[4].cookie_mask = UINT64_MAX << 32;
    match_add(&filters[5].match, FIELD_METADATA, n, UINT64_MAX);
    for (unsigned i = 0; i < ARRAY_SIZE(filters); i++)
        assert_int_equal(flow_count_selected(tables, &filters[i]), 1);
    add_numbered(n_flows + n, FLOW_CHECK_OVERLAP); /* and evicts one */
}

static void requests_cost_what_they_select(void **state)
{
    const unsigned n_flows = 50000;

    create_tables();
    for (unsigned n = 1; n <= n_flows; n++)
        add_numbered(n, 0);
    tables->flow_tables[0].max_flows = n_flows;
    tables->flow_tables[0].config.evicts = true;
    use_every_index(1, n_flows);
    work_start();
    for (unsigned n = 2; n < 52; n++)
        use_every_index(n, n_flows);
    assert_in_range(work_count(), 50, 50 * 100);
    assert_int_equal(tables_count_flows(tables), n_flows);
    cascade_destroy_tables(tables);
}

static enum openflow_error write_group(uint32_t id, uint32_t next)
{
    struct action action = {.type = ACTION_GROUP, .argument = next};
    struct group_spec spec = {id, GROUP_ALL, next > 0, &(struct bucket_spec){.actions = {&action, 1}}};

    action_check(&action);
    return (group_table_find(&tables->groups, id) ? group_table_modify : group_table_add)(&tables->groups,
                                                                                          &spec);
}

static void a_longer_chain_is_checked_only_above_its_group(void **state)
{
    create_tables();
    for (uint32_t id = 1000; id < 20000; id++)
        assert_int_equal(write_group(id, id % 2 ? id - 1 : 0), ACCEPTED);
    work_start();
    assert_int_equal(write_group(1000, 1), ACCEPTED);
    assert_in_range(work_count(), 1, 20);
    cascade_destroy_tables(tables);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(indexes_find_what_a_walk_does),
        cmocka_unit_test(requests_cost_what_they_select),
        cmocka_unit_test(a_longer_chain_is_checked_only_above_its_group),
    };

    return cmocka_run_group_tests(tests, start_rcu, stop_rcu);
}
