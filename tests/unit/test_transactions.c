/* Transactions against their plain twin, the same changes one by one, and as a reader sees them. */
#include "support.h"

#include <pthread.h>

#include "classifier/rcu.h"
#include "openflow/flow_text.h"
#include "openflow/group_text.h"
#include "openflow/meter_text.h"
#include "runtime/memory.h"
#include "runtime/text.h"
#include "tables/transaction.h"

#define N_IDS 6
#define N_VALUES 400

static struct action_store store;
static struct error error;
static const struct syntax syntax = {NULL, &store, &error};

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
        return !(random_below(2) ? tables_delete_group : tables_delete_meter)(tables, id);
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
        fprintf(out, " %zu %zu %d\n", group->n_flows, group->n_senders, group->body == group->latest);
    }
    TAILQ_FOREACH (meter, &tables->meters.in_order, siblings) {
        meter_text_print(out, &meter->body->spec);
        fprintf(out, " %zu\n", meter->n_flows);
    }
    fprintf(out, "%zu %zu", tables->n_timed, tables->programs.count);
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
    tables_destroy(bundled);
    tables_destroy(plain);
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
    tables_destroy(tables);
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
    tables_destroy(observer.tables);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_commit_equals_the_plain_changes_and_an_abort_leaves_no_trace),
        cmocka_unit_test(a_dump_lists_each_flow_once_across_transactions),
        cmocka_unit_test(a_reader_sees_all_of_a_transaction_or_none),
    };

    return cmocka_run_group_tests(tests, start_rcu, stop_rcu);
}
