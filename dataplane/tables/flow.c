#include "tables/flow.h"

#include "base/rcu.h"
#include "lib/clock.h"
#include "lib/memory.h"
#include "lib/task.h"
#include "tables/flow_admission.h"
#include "tables/flow_eviction.h"
#include "tables/flow_overlap.h"
#include "tables/flow_records.h"
#include "tables/room.h"

#define TABLE_SHIFT 56 /* in a flow's position */
#define REMOVALS_PER_BATCH 1024

/* Flows that have left their tables and are still to be reported. */
TAILQ_HEAD(removed_flows, flow);

static struct total rule_total(const struct tables *tables, uint32_t rule)
{
    struct total total = {0};

    for (unsigned worker_id = 0; worker_id < tables->n_workers; worker_id++)
        total_add(&total, &tables->counters[worker_id]->by_rule[rule]);
    return total;
}

static struct total fresh_total(const struct tables *tables, const struct flow *flow)
{
    OFFLOAD_HOOK_CALL(tables->offload_hooks, collect, flow);
    return rule_total(tables, flow->entry.rule);
}

struct total flow_total(const struct tables *tables, const struct flow *flow)
{
    struct total total = fresh_total(tables, flow);

    return (struct total){total.packets - flow->uncounted.packets, total.bytes - flow->uncounted.bytes};
}

static void announce(const struct tables *tables, const struct flow *flow, enum flow_event event)
{
    if (tables->on_change)
        tables->on_change(tables->observer, flow, event);
}

static bool is_owed_a_report(const struct tables *tables, const struct flow *flow)
{
    return flow->flags & FLOW_SEND_REMOVED && tables->on_removed &&
           flow->removal_reason != REMOVED_WITH_TABLE;
}

static void finish_removal(const struct journal_entry *entry)
{
    struct tables *tables = entry->owner;
    struct flow *flow = entry->object;

    if (is_owed_a_report(tables, flow))
        tables->on_removed(tables->observer, flow, flow->removal_reason);
    announce(tables, flow, FLOW_REMOVED);
    flow_records_dispose(tables, flow);
}

static void undo_removal(const struct journal_entry *entry)
{
    struct tables *tables = entry->owner;
    struct flow *flow = entry->object;

    flow_records_list(tables, flow, entry->before);
    flow_records_index(tables, flow);
    flow_records_classify(tables, flow);
    OFFLOAD_HOOK_CALL(tables->offload_hooks, enter, flow);
}

/* Outside a transaction the flow joins `removed`, so that many share one wait for their final counts. */
static void take_out(struct tables *tables, struct flow *flow, enum removal_reason reason,
                     struct removed_flows *removed)
{
    static const struct journal_ops ops = {NULL, finish_removal, undo_removal};
    struct flow *after = flow_records_unlink(tables, flow);

    flow->removal_reason = reason;
    STORE_HOOK_CALL(tables->store_hooks, note_flow, flow, STORE_REMOVED);
    if (tables->journal.is_open)
        journal_record(&tables->journal, (struct journal_entry){&ops, tables, flow, after});
    else
        TAILQ_INSERT_TAIL(removed, flow, siblings);
}

static void report_and_dispose(struct tables *tables, struct removed_flows *removed)
{
    bool counts_are_final = false;
    struct flow *flow;

    TAILQ_FOREACH (flow, removed, siblings) {
        if (!counts_are_final && is_owed_a_report(tables, flow)) {
            rcu_synchronize();
            counts_are_final = true;
        }
        finish_removal(&(struct journal_entry){.owner = tables, .object = flow});
        task_yield();
    }
    TAILQ_INIT(removed);
}

/* NULL if there is no room for another rule. It is in no table, and has no instructions yet. */
static struct flow *create_flow(const struct tables *tables, unsigned table, const struct match *match,
                                uint16_t priority)
{
    uint32_t rule = rule_create(match, priority);
    struct flow *flow;

    if (!rule)
        return NULL;
    flow = memory_zeroed(sizeof *flow);
    flow->entry.rule = rule;
    flow->table = table;
    /* Only a worker writes its counters, so those of a reused rule number are never zeroed. */
    flow->uncounted = rule_total(tables, rule);
    flow->packets_when_used = flow->uncounted.packets;
    return flow;
}

static void undo_addition(const struct journal_entry *entry)
{
    flow_records_unlink(entry->owner, entry->object);
    flow_records_dispose(entry->owner, entry->object);
}

static void finish_replaced(const struct journal_entry *entry)
{
    flow_records_dispose(entry->owner, entry->object);
}

/* `before` is the flow whose counts it carries on, if any. */
static void finish_change(const struct journal_entry *entry, enum flow_event event)
{
    const struct flow *before = entry->before;
    struct flow *flow = entry->object;

    if (before) {
        struct total carried = flow_total(entry->owner, before);

        flow->uncounted.packets -= carried.packets;
        flow->uncounted.bytes -= carried.bytes;
        if (before->image)
            *flow->image = *before->image;
    }
    announce(entry->owner, flow, event);
}

static void finish_addition(const struct journal_entry *entry)
{
    finish_change(entry, FLOW_ADDED);
}

static void finish_modification(const struct journal_entry *entry)
{
    finish_change(entry, FLOW_MODIFIED);
}

static const struct journal_ops addition = {NULL, finish_addition, undo_addition};
static const struct journal_ops modification = {NULL, finish_modification, undo_addition};

/* Packets must not see a transaction's changes yet, so a twin takes the flow's place and is changed. */
static struct flow *replace_with_twin(struct tables *tables, struct flow *flow, bool is_clause)
{
    static const struct journal_ops ops = {NULL, finish_replaced, undo_removal};
    struct match match;
    struct flow *twin;

    rule_get_match(flow_rule(flow), &match);
    twin = create_flow(tables, flow->table, &match, rule_priority(flow_rule(flow)));
    if (!twin)
        return NULL;
    twin->position = flow->position;
    twin->created_ns = flow->created_ns;
    twin->used_ns = clock_now_ns(); /* the flow may have been used since the last look */
    twin->importance = flow->importance;
    twin->flags = flow->flags;
    twin->is_clause = is_clause;
    twin->is_learned = flow->is_learned;
    flow_rule(twin)->cookie = flow_rule(flow)->cookie;
    flow_records_set_timeouts(tables, twin, flow->idle_timeout, flow->hard_timeout);
    flow_records_list(tables, twin, flow);
    journal_record(&tables->journal,
                   (struct journal_entry){&ops, tables, flow, flow_records_unlink(tables, flow)});
    flow_records_classify(tables, twin);
    return twin;
}

static void describe(struct tables *tables, struct flow *flow, const struct flow_spec *spec)
{
    flow->packets_when_used = fresh_total(tables, flow).packets;
    flow->used_ns = flow->changed_ns = clock_now_ns();
    flow->created_ns = flow->used_ns - spec->age_ns; /* may wrap, after a reboot */
    flow->flags = spec->flags;
    flow->is_learned = false;
    flow->importance = spec->importance;
    PUBLISH(&flow_rule(flow)->cookie, spec->cookie);
    flow_records_set_timeouts(tables, flow, spec->idle_timeout, spec->hard_timeout);
}

/* An addition replaces all that the spec says, and a modification just the instructions. */
static enum openflow_error change(struct tables *tables, struct flow *old, const struct flow_spec *spec,
                                  const struct instructions *instructions, const struct journal_ops *kind)
{
    bool resets = spec->flags & FLOW_RESET_COUNTS;
    struct flow *flow;

    if (tables->journal.is_open && !memory_budget_admits(ROOM_FOR_ITEM))
        return REFUSED_FLOW_NO_MEMORY;
    flow = tables->journal.is_open ? replace_with_twin(tables, old, instructions_are_clauses(instructions))
                                   : old;
    if (!flow)
        return REFUSED_FLOW_TABLE_FULL;
    if (flow == old)
        flow_records_unindex(tables, flow);
    if (resets) {
        if (flow == old)
            tables_collect_counts(tables);
        flow->uncounted = fresh_total(tables, flow);
    }
    if (resets && flow->image)
        *flow->image = (struct flow_image){0};
    if (kind == &addition)
        describe(tables, flow, spec);
    else if (spec->modifies_cookie)
        PUBLISH(&flow_rule(flow)->cookie, spec->cookie);
    flow->changed_ns = clock_now_ns();
    flow_records_set_instructions(tables, flow, instructions);
    flow_records_index(tables, flow);
    OFFLOAD_HOOK_CALL(tables->offload_hooks, enter, flow);
    STORE_HOOK_CALL(tables->store_hooks, note_flow, flow, STORE_CHANGED);
    journal_record(&tables->journal,
                   (struct journal_entry){kind, tables, flow, flow == old || resets ? NULL : old});
    return ACCEPTED;
}

static enum openflow_error check_room(const struct tables *tables, size_t n_flows,
                                      const struct instructions *instructions)
{
    return room_check(tables->store_hooks, n_flows, instructions->apply.count + instructions->write.count,
                      ROOM_ERRORS(FLOW));
}

static enum openflow_error add(struct tables *tables, const struct flow_spec *spec)
{
    struct removed_flows evicted = TAILQ_HEAD_INITIALIZER(evicted);
    struct instructions instructions;
    struct flow *victim = NULL;
    struct flow_table *table;
    struct flow *flow;

    RETURN_IF_REFUSED(flow_admission_check(tables, spec, &instructions));
    table = &tables->flow_tables[spec->table];
    if (spec->flags & FLOW_CHECK_OVERLAP && !spec->is_restored && flow_overlap_exists(tables, spec))
        return REFUSED_FLOW_OVERLAP;
    RETURN_IF_REFUSED(check_room(tables, 1, &instructions));
    flow = flow_find(table, &spec->match, spec->priority);
    if (flow)
        return change(tables, flow, spec, &instructions, &addition);
    if (table->n_flows >= table->max_flows && !(victim = flow_eviction_choose(table, spec->importance)))
        return REFUSED_FLOW_TABLE_FULL;
    flow = create_flow(tables, spec->table, &spec->match, spec->priority);
    if (!flow)
        return REFUSED_FLOW_TABLE_FULL;
    if (victim)
        take_out(tables, victim, REMOVED_BY_EVICTION, &evicted);
    flow->position = (uint64_t)spec->table << TABLE_SHIFT | tables->n_flows_made++;
    flow->is_clause = instructions_are_clauses(&instructions);
    describe(tables, flow, spec);
    flow_records_set_instructions(tables, flow, &instructions);
    flow_records_list(tables, flow, TAILQ_LAST(&table->flows, flow_list));
    flow_records_index(tables, flow);
    flow_records_classify(tables, flow);
    OFFLOAD_HOOK_CALL(tables->offload_hooks, enter, flow);
    STORE_HOOK_CALL(tables->store_hooks, note_flow, flow, STORE_ADDED);
    report_and_dispose(tables, &evicted);
    journal_record(&tables->journal, (struct journal_entry){&addition, tables, flow});
    return ACCEPTED;
}

enum openflow_error flow_add(struct tables *tables, const struct flow_spec *spec)
{
    enum openflow_error of_error = add(tables, spec);

    flow_settle_learn_scopes(tables);
    return of_error;
}

/* A request that may yield between its flows is still stored whole or not at all. */
static struct store_hooks *store_to_hold(const struct tables *tables, const struct flow_filter *filter)
{
    return filter->strict || tables->journal.is_open ? NULL : tables->store_hooks;
}

enum openflow_error flow_modify(struct tables *tables, const struct flow_filter *filter,
                                const struct flow_spec *spec)
{
    struct instructions instructions;
    enum openflow_error of_error = flow_admission_check(tables, spec, &instructions);
    struct flow_cursor cursor;

    if (of_error)
        return of_error;
    RETURN_IF_REFUSED(
        check_room(tables, tables->store_hooks ? flow_count_selected(tables, filter) : 1, &instructions));
    STORE_HOOK_CALL(store_to_hold(tables, filter), begin);
    flow_cursor_open(&cursor, tables, filter);
    /* Only a transaction's twins can be refused, and then it is undone whole. */
    for (struct flow *flow; !of_error && (flow = flow_cursor_next(&cursor, tables));) {
        of_error = change(tables, flow, spec, &instructions, &modification);
        task_yield();
    }
    flow_cursor_close(&cursor);
    STORE_HOOK_CALL(store_to_hold(tables, filter), commit);
    flow_settle_learn_scopes(tables);
    return of_error;
}

static void delete_selected(struct tables *tables, const struct flow_filter *filter,
                            enum removal_reason reason)
{
    struct removed_flows removed = TAILQ_HEAD_INITIALIZER(removed);
    struct flow_cursor cursor;
    size_t count = 0;

    STORE_HOOK_CALL(store_to_hold(tables, filter), begin);
    flow_cursor_open(&cursor, tables, filter);
    for (struct flow *flow; (flow = flow_cursor_next(&cursor, tables));) {
        take_out(tables, flow, reason, &removed);
        /* So that the memory of those that have gone can hold the news of them. */
        if (++count % REMOVALS_PER_BATCH == 0 && !tables->journal.is_open) {
            report_and_dispose(tables, &removed);
            rcu_reclaim();
        }
        task_yield();
    }
    flow_cursor_close(&cursor);
    STORE_HOOK_CALL(store_to_hold(tables, filter), commit);
    report_and_dispose(tables, &removed);
}

void flow_delete(struct tables *tables, const struct flow_filter *filter, enum removal_reason reason)
{
    delete_selected(tables, filter, reason);
    flow_settle_learn_scopes(tables);
}

void flow_settle_learn_scopes(struct tables *tables)
{
    for (struct learn_scope *scope;
         !tables->journal.is_open && (scope = learn_scopes_take_unsettled(&tables->learn_scopes));) {
        struct flow_filter filter = flow_filter_by_cookie(scope->table, scope->cookie);

        if (scope->had_deleters && scope->n_deleters == 0 && !tables->learn_scopes.is_restoring)
            delete_selected(tables, &filter, REMOVED_BY_REQUEST);
        if (!scope->is_counted && scope->n_users > 0) {
            scope->n_flows = flow_count_selected(tables, &filter);
            scope->is_counted = true;
        }
        learn_scopes_settle(&tables->learn_scopes, scope);
    }
}

static uint16_t shorter_timeout(uint16_t one, uint16_t other)
{
    return one && other ? MIN(one, other) : one | other;
}

void flow_shorten_timeouts(struct tables *tables, struct flow *flow, uint16_t idle, uint16_t hard)
{
    idle = shorter_timeout(idle, flow->idle_timeout);
    hard = shorter_timeout(hard, flow->hard_timeout);
    if (idle == flow->idle_timeout && hard == flow->hard_timeout)
        return;
    flow_records_set_timeouts(tables, flow, idle, hard);
    if (check_room(tables, 1, &flow_program(flow)->instructions) == ACCEPTED)
        STORE_HOOK_CALL(tables->store_hooks, note_flow, flow, STORE_CHANGED);
}

static bool has_run_out(uint64_t since_ns, uint16_t timeout, uint64_t now_ns)
{
    return timeout && now_ns >= since_ns + timeout * NS_PER_SECOND;
}

bool flow_expire_some(struct tables *tables, uint64_t now_ns, size_t limit)
{
    struct removed_flows removed = TAILQ_HEAD_INITIALIZER(removed);
    size_t at = tables->next_timed ? MIN(tables->next_timed, tables->n_timed) : tables->n_timed;

    tables_collect_counts(tables);
    /* From the back: a removal moves the last flow into the gap, and that one has had its turn. */
    for (; at > 0 && limit > 0; at--, limit--) {
        struct flow *flow = tables->timed[at - 1];
        uint64_t packets = fresh_total(tables, flow).packets;

        if (packets != flow->packets_when_used) {
            flow->packets_when_used = packets;
            flow->used_ns = now_ns;
        }
        if (has_run_out(flow->is_learned ? flow->changed_ns : flow->created_ns, flow->hard_timeout, now_ns))
            take_out(tables, flow, REMOVED_HARD, &removed);
        else if (has_run_out(flow->used_ns, flow->idle_timeout, now_ns))
            take_out(tables, flow, REMOVED_IDLE, &removed);
        task_yield();
    }
    tables->next_timed = at;
    report_and_dispose(tables, &removed);
    flow_settle_learn_scopes(tables);
    return at == 0;
}
