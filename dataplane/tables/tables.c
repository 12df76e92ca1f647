#include "tables/tables.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "lib/memory.h"

struct tables *tables_create(unsigned n_workers)
{
    struct tables *tables = memory_aligned(sizeof *tables);

    for (unsigned i = 0; i < N_TABLES; i++) {
        TAILQ_INIT(&tables->flow_tables[i].flows);
        tables->flow_tables[i].max_flows = MAX_FLOWS;
    }
    tables->learn_memo = memory_reserve(sizeof *tables->learn_memo);
    flow_indexes_init(&tables->indexes);
    group_table_init(&tables->groups, &tables->journal, &tables->parse_need, &tables->version, n_workers);
    meter_table_init(&tables->meters, &tables->journal, n_workers);
    tables->n_workers = n_workers;
    rule_prepare(n_workers * sizeof(struct counter));
    for (unsigned worker_id = 0; worker_id < n_workers; worker_id++) {
        tables->counters[worker_id] = memory_aligned(sizeof(struct table_counters));
        tables->counters[worker_id]->by_rule = arena_add_array(&rule_arena, sizeof(struct counter));
    }
    return tables;
}

void tables_destroy(struct tables *tables)
{
    for (unsigned worker_id = 0; worker_id < tables->n_workers; worker_id++) {
        arena_remove_array(&rule_arena, tables->counters[worker_id]->by_rule);
        free(tables->counters[worker_id]);
    }
    for (unsigned i = 0; i < N_TABLES; i++)
        clauses_tune(&tables->flow_tables[i].clauses);
    munmap(tables->learn_memo, sizeof *tables->learn_memo);
    free(tables->timed);
    free(tables);
}

enum openflow_error tables_resolve(const struct tables *tables, struct action_list list)
{
    for (struct action *action = list.items; action < list.items + list.count; action++) {
        if (action->type != ACTION_METER)
            continue;
        if (action->argument == 0 || action->argument > METER_ID_MAX)
            return REFUSED_METER_INVALID;
        action->meter = meter_table_find(&tables->meters, action->argument);
        if (!action->meter)
            return REFUSED_METER_UNKNOWN;
    }
    return group_table_resolve(&tables->groups, list);
}

static void forget_config(const struct journal_entry *entry)
{
    free(entry->before);
}

static void restore_config(const struct journal_entry *entry)
{
    *(struct table_config *)entry->object = *(struct table_config *)entry->before;
    forget_config(entry);
}

void tables_configure(struct tables *tables, unsigned table, struct table_config config)
{
    static const struct journal_ops ops = {NULL, forget_config, restore_config};
    struct table_config *current = &tables->flow_tables[table].config;
    struct table_config *before = memory_zeroed(sizeof *before);

    *before = *current;
    *current = config;
    STORE_HOOK_CALL(tables->store_hooks, note_configuration);
    journal_record(&tables->journal, (struct journal_entry){&ops, tables, current, before});
}

bool tables_tune(struct tables *tables)
{
    bool call_again = false;

    for (unsigned i = 0; i < N_TABLES; i++) {
        struct classifier *classifier = &tables->flow_tables[i].classifier;
        const struct classifier_view *before = RCU_OBSERVE(classifier->views);

        call_again |= classifier_tune(classifier);
        call_again |= clauses_tune(&tables->flow_tables[i].clauses);
        /* New subtables may choose another of the overlapping flows that share a priority. */
        if (RCU_OBSERVE(classifier->views) != before)
            version_advance(&tables->version);
    }
    return call_again;
}

void tables_collect_counts(const struct tables *tables)
{
    for (unsigned worker_id = 0; worker_id < tables->n_workers; worker_id++) {
        if (OBSERVE(&tables->counters[worker_id]->is_behind)) {
            rcu_synchronize();
            return;
        }
    }
}

size_t tables_count_flows(const struct tables *tables)
{
    return tables->indexes.n_flows;
}

void tables_count_lookups(const struct tables *tables, unsigned table, uint64_t *lookups, uint64_t *matches)
{
    uint64_t misses = 0;

    *lookups = 0;
    for (unsigned worker_id = 0; worker_id < tables->n_workers; worker_id++) {
        misses += count_read(&tables->counters[worker_id]->by_table[table].misses);
        *lookups += count_read(&tables->counters[worker_id]->by_table[table].lookups);
    }
    *matches = *lookups - MIN(misses, *lookups);
}
