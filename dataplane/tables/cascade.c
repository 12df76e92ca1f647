#include "tables/cascade.h"

#include "lib/task.h"
#include "tables/flow.h"

enum openflow_error cascade_delete_group(struct tables *tables, uint32_t id)
{
    struct group *group = group_table_find(&tables->groups, id);
    struct flow_filter users = flow_filter_all();

    users.out_group = id;
    if (id == GROUP_ID_ALL) {
        if (tables->groups.by_id.count > 0)
            flow_delete(tables, &users, REMOVED_WITH_GROUP);
        STORE_HOOK_CALL(tables->store_hooks, note_group, NULL, STORE_REMOVED);
        group_table_clear(&tables->groups);
        return ACCEPTED;
    }
    if (!group)
        return id > GROUP_ID_MAX ? REFUSED_GROUP_INVALID : ACCEPTED;
    if (group->n_senders + group->n_watchers > 0)
        return REFUSED_GROUP_IN_USE_BY_GROUP;
    if (group->n_flows > 0)
        flow_delete(tables, &users, REMOVED_WITH_GROUP);
    STORE_HOOK_CALL(tables->store_hooks, note_group, group, STORE_REMOVED);
    group_table_remove(&tables->groups, group);
    return ACCEPTED;
}

enum openflow_error cascade_delete_meter(struct tables *tables, uint32_t id)
{
    struct meter *meter = meter_table_find(&tables->meters, id);
    struct flow_filter users = flow_filter_all();

    if (id != METER_ID_ALL && !meter_id_is_valid(id))
        return REFUSED_METER_INVALID;
    users.meter = id;
    if (meter ? meter->n_flows > 0 : id == METER_ID_ALL && tables->meters.by_id.count > 0)
        flow_delete(tables, &users, REMOVED_WITH_METER);
    if (meter || id == METER_ID_ALL)
        STORE_HOOK_CALL(tables->store_hooks, note_meter, meter, STORE_REMOVED);
    if (meter)
        meter_table_remove(&tables->meters, meter);
    if (id != METER_ID_ALL)
        return ACCEPTED;
    for (struct meter *next = TAILQ_FIRST(&tables->meters.in_order); (meter = next);) {
        next = TAILQ_NEXT(meter, siblings);
        if (meter->id <= METER_ID_MAX)
            meter_table_remove(&tables->meters, meter);
        task_yield();
    }
    return ACCEPTED;
}

void cascade_destroy_tables(struct tables *tables)
{
    struct flow_filter everything = flow_filter_all();

    tables->on_removed = NULL;
    tables->on_change = NULL;
    flow_delete(tables, &everything, REMOVED_BY_REQUEST);
    while (!TAILQ_EMPTY(&tables->meters.in_order))
        meter_table_remove(&tables->meters, TAILQ_FIRST(&tables->meters.in_order));
    group_table_clear(&tables->groups);
    tables_destroy(tables);
}
