/* Transactions against their plain twin, the same changes one by one, and as a reader sees them. */
#include "support.h"

#include <pthread.h>

#include <knit/ethernet.h>

#include "base/rcu.h"
#include "lib/memory.h"
#include "lib/text.h"
#include "openflow/text/flow_text.h"
#include "openflow/text/group_text.h"
#include "openflow/text/meter_text.h"
#include "tables/cascade.h"
#include "tables/transaction.h"

#define N_IDS 6
#define N_VALUES 400

static struct action_store store;
static struct error error;
static const struct syntax syntax = {.actions = &store, .error = &error};

/* The same for the same seed. Some are refused. */
static bool change_at_random(struct tables *tables, uint64_t seed)
{
    char text[200];
    unsigned id;

    random_start(seed);
    id = 1 + random_below(N_IDS);
    store.used = 0;
    switch (random_below(40)) {
    case 0:
        snprintf(text, sizeof text, "group_id=%u,type=all,bucket=%s:%u", id,
                 random_below(2) ? "group" : "output", 1 + random_below(N_IDS));
        return group_text_apply(&syntax, tables, random_below(2), text);
    case 1:
        snprintf(text, sizeof text, "meter=%u,bands=type=drop,rate=%u", id, 1 + random_below(99));
        return meter_text_apply(&syntax, tables, random_below(2), text);
    case 2:
        return !(random_below(2) ? cascade_delete_group : cascade_delete_meter)(tables, id);
    case 3:
        tables_configure(tables, random_below(2), (struct table_config){.evicts = random_below(4)});
        return true;
    default:
        snprintf(text, sizeof text, "table=%u,metadata=%u/%u,%s,importance=%u,hard_timeout=%u",
                 random_below(2), random_below(N_VALUES), random_below(9) ? 0xfff : 0xff8,
                 random_below(2) ? "priority=1" : "", id, random_below(2));
        if (random_below(4) == 0)
            return flow_text_apply(&syntax, tables, OFPFC_DELETE + random_below(2), text);
        snprintf(text + strlen(text), 40, ",actions=%s:%u",
                 (const char *[]){"group", "meter", "output"}[random_below(3)], id);
        return flow_text_apply(&syntax, tables, random_below(2) ? OFPFC_ADD : random_below(OFPFC_DELETE),
                               text);
    }
}

static const struct rule *look_up(const struct tables *tables, unsigned table, uint64_t metadata)
{
    const struct flow_key *key = &(struct flow_key){.metadata = htobe64(metadata)};
    uint32_t rule;

    classifier_lookup(&tables->flow_tables[table].classifier, &key, 1, &rule);
    return rule_at(rule);
}

/* All that a controller sees, and the priority that each packet finds. The caller frees the text. */
static char *describe(struct tables *tables)
{
    struct text_builder text;
    FILE *out = text_builder_start(&text);
    const struct group *group;
    const struct meter *meter;
    const struct flow *flow;

    for (unsigned table = 0; table < 2; table++) {
        fprintf(out, "%zu %d\n", tables->flow_tables[table].n_flows,
                tables->flow_tables[table].config.evicts);
        TAILQ_FOREACH (flow, &tables->flow_tables[table].flows, siblings)
            flow_text_print(out, tables, flow, false);
        for (unsigned value = 0; value < N_VALUES; value++)
            fprintf(out, " %u", look_up(tables, table, value)->rank);
    }
    TAILQ_FOREACH (group, &tables->groups.in_order, siblings) {
        group_text_print(out, group);
        fprintf(out, " %zu %zu %d\n", group->n_flows, group->n_senders, group_body(group) == group->latest);
    }
    TAILQ_FOREACH (meter, &tables->meters.in_order, siblings) {
        meter_text_print(out, &RCU_OBSERVE(meter->bodies)->spec);
        fprintf(out, " %zu\n", meter->n_flows);
    }
    fprintf(out, "%zu %zu", tables->n_timed, tables->programs.all.count);
    return text_builder_finish(&text);
}

static void a_commit_equals_the_plain_changes_and_an_abort_leaves_no_trace(void **state)
{
    struct tables *bundled = tables_create(1);
    struct tables *plain = tables_create(1);
    uint64_t seed = 0;

    bundled->flow_tables[1].max_flows = plain->flow_tables[1].max_flows = 100;
    for (unsigned round = 0; round < 300; round++) {
        bool commits = round % 2;
        char *texts[2];

        transaction_begin(bundled);
        for (unsigned n = round % 7 ? 30 : 4000; n > 0; n--, seed++) {
            bool is_accepted = change_at_random(bundled, seed);

            if (commits)
                assert_int_equal(change_at_random(plain, seed), is_accepted);
        }
        (commits ? transaction_commit : transaction_abort)(bundled);
        rcu_reclaim();
        texts[0] = describe(bundled);
        texts[1] = describe(plain);
        assert_string_equal(texts[0], texts[1]);
        free(texts[0]);
        free(texts[1]);
    }
    assert_in_range(plain->flow_tables[0].n_flows, 100, 4 * N_VALUES);
    cascade_destroy_tables(bundled);
    cascade_destroy_tables(plain);
}

static void write_generation(struct tables *tables, unsigned n_flows, uint64_t cookie)
{
    for (unsigned i = 0; i < n_flows; i++) {
        struct flow_spec spec = {.table = i % 2, .cookie = cookie};

        match_add(&spec.match, FIELD_METADATA, i / 2, UINT64_MAX);
        assert_int_equal(flow_add(tables, &spec), ACCEPTED);
    }
}

static void a_dump_lists_each_flow_once_across_transactions(void **state)
{
    struct tables *tables = tables_create(1);
    struct flow_filter everything = flow_filter_all();
    struct flow_cursor cursor;
    unsigned n_listed = 0;

    write_generation(tables, 20, 0);
    flow_cursor_open(&cursor, tables, &everything);
    while (flow_cursor_next(&cursor, tables)) {
        transaction_begin(tables);
        flow_delete(tables, &everything, REMOVED_BY_REQUEST);
        transaction_abort(tables);
        transaction_begin(tables);
        write_generation(tables, 20, ++n_listed);
        transaction_commit(tables);
    }
    flow_cursor_close(&cursor);
    assert_int_equal(n_listed, 20);
    cascade_destroy_tables(tables);
}

struct observer {
    struct tables *tables;
    atomic_bool stops;
    atomic_uint n_looks;
    unsigned n_torn;
};

/* Committed generations have even cookies, and both tables always have the same. */
static void *observe(void *context)
{
    struct observer *observer = context;

    rcu_reader_online(0);
    for (; !observer->stops; observer->n_looks++) {
        const struct rule *first = look_up(observer->tables, 0, 0);
        const struct rule *second = look_up(observer->tables, 1, 0);

        observer->n_torn +=
            !first->rank || !second->rank || first->cookie != second->cookie || first->cookie % 2;
        rcu_reader_quiescent(0);
    }
    rcu_reader_offline(0);
    return NULL;
}

static void a_reader_sees_all_of_a_transaction_or_none(void **state)
{
    struct observer observer = {tables_create(1)};
    struct flow_filter everything = flow_filter_all();
    pthread_t thread;

    write_generation(observer.tables, 2, 0);
    rcu_reader_register(0);
    pthread_create(&thread, NULL, observe, &observer);
    for (unsigned generation = 1; generation < 600; generation++) {
        for (unsigned seen = observer.n_looks; observer.n_looks == seen;)
            sched_yield();
        transaction_begin(observer.tables);
        if (generation % 3 == 0)
            flow_delete(observer.tables, &everything, REMOVED_BY_REQUEST);
        write_generation(observer.tables, generation % 25 ? 20 : 3000, generation);
        (generation % 2 ? transaction_abort : transaction_commit)(observer.tables);
        rcu_reclaim();
    }
    observer.stops = true;
    pthread_join(thread, NULL);
    assert_int_equal(observer.n_torn, 0);
    cascade_destroy_tables(observer.tables);
}

#define N_ROUTES 4000

static void write_route(struct tables *tables, unsigned table, unsigned length, uint32_t address,
                        uint64_t cookie)
{
    struct flow_spec spec = {.table = table, .priority = length, .cookie = cookie};

    match_add(&spec.match, FIELD_ETH_TYPE, ETH_P_IP, UINT64_MAX);
    match_add(&spec.match, FIELD_IPV4_DST, address, UINT64_MAX << (32 - length));
    assert_int_equal(flow_add(tables, &spec), ACCEPTED);
}

/* The route to 0.0.0.0 in both tables, group 1 and meter 1 all tell the generation. */
static void write_switch(struct tables *tables, unsigned generation)
{
    char text[100];

    for (unsigned table = 0; table < 2; table++) {
        snprintf(text, sizeof text, "table=%u,cookie=%u/-1", table, generation - 1);
        assert_true(flow_text_apply(&syntax, tables, OFPFC_DELETE, text));
        write_route(tables, table, 20 + generation / 2 % 8, 0, generation);
    }
    store.used = 0;
    snprintf(text, sizeof text, "group_id=1,type=select,bucket=weight:%u,output:1", generation);
    assert_true(group_text_apply(&syntax, tables, generation == 1 ? OFPGC_ADD : OFPGC_MODIFY, text));
    snprintf(text, sizeof text, "meter=1,bands=type=drop,rate=%u", generation);
    assert_true(meter_text_apply(&syntax, tables, generation == 1 ? OFPMC_ADD : OFPMC_MODIFY, text));
}

static struct tables *create_router(unsigned n_routes)
{
    struct tables *tables = tables_create(1);

    random_start(0);
    for (unsigned i = 0; i < n_routes; i++)
        write_route(tables, i % 2, 16 + i / 2 % 9, random_bits() | 1U << 31, UINT32_MAX);
    write_route(tables, 0, 8, 0, UINT32_MAX);
    write_switch(tables, 1);
    return tables;
}

struct switch_observer {
    struct tables *tables;
    const struct group *group;
    const struct meter *meter;
    atomic_bool stops;
    atomic_uint generation;
    unsigned n_torn;
};

static void *observe_switch(void *context)
{
    struct switch_observer *observer = context;
    const struct flow_key *key =
        &(struct flow_key){.eth_type = htobe16(ETH_P_IP), .headers = KEY_HAS_NETWORK};

    rcu_reader_online(0);
    while (!observer->stops) {
        unsigned generation = group_body(observer->group)->total_weight;

        for (unsigned table = 0; table < 2; table++) {
            uint32_t rule;

            classifier_lookup(&observer->tables->flow_tables[table].classifier, &key, 1, &rule);
            observer->n_torn += rule_at(rule)->cookie != generation;
        }
        observer->n_torn += RCU_OBSERVE(observer->meter->bodies)->spec.bands[0].rate != generation;
        observer->generation = generation;
        rcu_reader_quiescent(0);
    }
    rcu_reader_offline(0);
    return NULL;
}

static pthread_t start_observer(struct switch_observer *observer)
{
    pthread_t thread;

    observer->tables = create_router(N_ROUTES);
    observer->group = group_table_find(&observer->tables->groups, 1);
    observer->meter = meter_table_find(&observer->tables->meters, 1);
    rcu_reader_register(0);
    assert_int_equal(pthread_create(&thread, NULL, observe_switch, observer), 0);
    return thread;
}

static void commit_switch(struct tables *tables, unsigned generation)
{
    transaction_begin(tables);
    write_switch(tables, generation);
    transaction_commit(tables);
    rcu_reclaim();
}

static void stop_observer(struct switch_observer *observer, pthread_t thread)
{
    observer->stops = true;
    pthread_join(thread, NULL);
    assert_int_equal(observer->n_torn, 0);
    cascade_destroy_tables(observer->tables);
}

static void small_changes_to_large_tables_a_group_and_a_meter_show_together(void **state)
{
    struct switch_observer observer = {0};
    pthread_t thread = start_observer(&observer);

    for (unsigned generation = 2; generation < 1000; generation++)
        commit_switch(observer.tables, generation);
    stop_observer(&observer, thread);
}

/* Stays in one burst until the other reader has seen the commit, which a pause would never let it. */
static void *dawdle(void *context)
{
    const struct switch_observer *observer = context;

    while (observer->generation != 2)
        sched_yield();
    rcu_reader_offline(1);
    return NULL;
}

static void a_commit_holds_no_reader_up(void **state)
{
    struct switch_observer observer = {0};
    pthread_t thread = start_observer(&observer);
    pthread_t dawdler;

    rcu_reader_register(1);
    rcu_reader_online(1);
    assert_int_equal(pthread_create(&dawdler, NULL, dawdle, &observer), 0);
    commit_switch(observer.tables, 2);
    pthread_join(dawdler, NULL);
    assert_int_equal(observer.generation, 2);
    stop_observer(&observer, thread);
}

static unsigned count_steps_of_commit(unsigned n_routes)
{
    struct tables *tables = create_router(n_routes);
    unsigned n_steps;

    while (tables_tune(tables))
        sched_yield();
    work_start();
    transaction_begin(tables);
    for (unsigned i = 0; i < 600; i++)
        write_route(tables, 0, 24, 1U << 30 | i << 8, 0);
    write_switch(tables, 2);
    transaction_commit(tables);
    n_steps = work_count();
    cascade_destroy_tables(tables);
    return n_steps;
}

static void a_commit_costs_what_it_changes(void **state)
{
    assert_in_range(count_steps_of_commit(200000), 600, 2 * count_steps_of_commit(10000));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_commit_equals_the_plain_changes_and_an_abort_leaves_no_trace),
        cmocka_unit_test(a_dump_lists_each_flow_once_across_transactions),
        cmocka_unit_test(a_reader_sees_all_of_a_transaction_or_none),
        cmocka_unit_test(small_changes_to_large_tables_a_group_and_a_meter_show_together),
        cmocka_unit_test(a_commit_holds_no_reader_up),
        cmocka_unit_test(a_commit_costs_what_it_changes),
    };

    return cmocka_run_group_tests(tests, start_rcu, stop_rcu);
}
