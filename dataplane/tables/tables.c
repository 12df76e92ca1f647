#include "tables/tables.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "runtime/memory.h"
#include "tables/flow.h"

#define RULE_COUNTERS_SIZE (RULE_NUMBERS * sizeof(struct counter))

struct tables *tables_create(unsigned n_lanes)
{
    struct tables *tables = memory_aligned(sizeof *tables);

    for (unsigned i = 0; i < N_TABLES; i++)
        TAILQ_INIT(&tables->flow_tables[i].flows);
    group_table_init(&tables->groups, &tables->parse_need, n_lanes);
    tables->n_lanes = n_lanes;
    for (unsigned lane = 0; lane < n_lanes; lane++) {
        tables->counters[lane] = memory_aligned(sizeof(struct table_counters));
        tables->counters[lane]->by_rule = memory_reserve(RULE_COUNTERS_SIZE);
    }
    return tables;
}

void tables_destroy(struct tables *tables)
{
    struct flow_filter everything = flow_filter_all();

    tables->on_removed = NULL;
    flow_delete(tables, &everything, REMOVED_BY_REQUEST);
    group_table_clear(&tables->groups);
    for (unsigned lane = 0; lane < tables->n_lanes; lane++) {
        munmap(tables->counters[lane]->by_rule, RULE_COUNTERS_SIZE);
        free(tables->counters[lane]);
    }
    free(tables->timed);
    free(tables);
}

enum refusal tables_delete_group(struct tables *tables, uint32_t id)
{
    struct group *group = group_table_find(&tables->groups, id);
    struct flow_filter users = flow_filter_all();

    users.out_group = id;
    if (id == GROUP_ID_ALL) {
        if (tables->groups.by_id.count > 0)
            flow_delete(tables, &users, REMOVED_WITH_GROUP);
        group_table_clear(&tables->groups);
        return ACCEPTED;
    }
    if (!group)
        return id > GROUP_ID_MAX ? REFUSED_GROUP_INVALID : ACCEPTED;
    if (group->n_senders + group->n_watchers > 0)
        return REFUSED_GROUP_IN_USE_BY_GROUP;
    if (group->n_flows > 0)
        flow_delete(tables, &users, REMOVED_WITH_GROUP);
    group_table_remove(&tables->groups, group);
    return ACCEPTED;
}

bool tables_tune(struct tables *tables)
{
    bool call_again = false;

    for (unsigned i = 0; i < N_TABLES; i++)
        call_again |= classifier_tune(&tables->flow_tables[i].classifier);
    return call_again;
}

void tables_count_lookups(const struct tables *tables, unsigned table, uint64_t *lookups, uint64_t *matches)
{
    uint64_t misses = 0;

    *lookups = 0;
    for (unsigned lane = 0; lane < tables->n_lanes; lane++) {
        misses += count_read(&tables->counters[lane]->by_table[table].misses);
        *lookups += count_read(&tables->counters[lane]->by_table[table].lookups);
    }
    *matches = *lookups - MIN(misses, *lookups);
}
