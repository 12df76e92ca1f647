#include "tables/flow.h"

#include <stdlib.h>

#include "classifier/rcu.h"
#include "runtime/clock.h"
#include "runtime/memory.h"

/* Flows that have left their tables and are still to be reported. */
TAILQ_HEAD(removed_flows, flow);

static struct total rule_total(const struct tables *tables, uint32_t rule)
{
    struct total total = {0};

    for (unsigned lane = 0; lane < tables->n_lanes; lane++)
        total_add(&total, &tables->counters[lane]->by_rule[rule]);
    return total;
}

struct total flow_total(const struct tables *tables, const struct flow *flow)
{
    struct total total = rule_total(tables, flow->entry.rule);

    return (struct total){total.packets - flow->uncounted.packets, total.bytes - flow->uncounted.bytes};
}

static bool is_selected(const struct flow_filter *filter, const struct flow *flow)
{
    struct match match;

    if ((flow_rule(flow)->cookie ^ filter->cookie) & filter->cookie_mask)
        return false;
    if (filter->out_port != PORT_ANY && !program_outputs_to(flow_program(flow), filter->out_port))
        return false;
    if (filter->out_group != GROUP_ID_ANY && !program_uses_group(flow_program(flow), filter->out_group))
        return false;
    rule_get_match(flow_rule(flow), &match);
    return match_contains(&filter->match, &match);
}

static struct flow *find_flow(const struct flow_table *table, const struct match *match, uint16_t priority)
{
    struct classifier_entry *entry = classifier_find(&table->classifier, match, priority);

    return entry ? CONTAINER_OF(entry, struct flow, entry) : NULL;
}

static void enter_table(struct flow_cursor *cursor, const struct tables *tables, unsigned number)
{
    const struct flow_table *table = &tables->flow_tables[number];
    const struct flow_filter *filter = &cursor->filter;

    cursor->table = number;
    cursor->next =
        filter->strict ? find_flow(table, &filter->match, filter->priority) : TAILQ_FIRST(&table->flows);
}

void flow_cursor_open(struct flow_cursor *cursor, struct tables *tables, const struct flow_filter *filter)
{
    cursor->filter = *filter;
    enter_table(cursor, tables, filter->table == TABLE_ALL ? 0 : filter->table);
    LIST_INSERT_HEAD(&tables->cursors, cursor, siblings);
}

static void advance(struct flow_cursor *cursor)
{
    cursor->next = cursor->filter.strict ? NULL : TAILQ_NEXT(cursor->next, siblings);
}

struct flow *flow_cursor_next(struct flow_cursor *cursor, const struct tables *tables)
{
    for (;;) {
        struct flow *flow = cursor->next;

        if (flow) {
            advance(cursor);
            if (is_selected(&cursor->filter, flow))
                return flow;
        } else if (cursor->filter.table == TABLE_ALL && cursor->table + 1 < N_TABLES) {
            enter_table(cursor, tables, cursor->table + 1);
        } else {
            return NULL;
        }
    }
}

void flow_cursor_close(struct flow_cursor *cursor)
{
    LIST_REMOVE(cursor, siblings);
}

static void set_timeouts(struct tables *tables, struct flow *flow, uint16_t idle, uint16_t hard)
{
    if (flow->idle_timeout || flow->hard_timeout) {
        struct flow *last = tables->timed[--tables->n_timed];

        tables->timed[flow->timed_at] = last;
        last->timed_at = flow->timed_at;
    }
    flow->idle_timeout = idle;
    flow->hard_timeout = hard;
    if (!idle && !hard)
        return;
    if (tables->n_timed == tables->timed_room) {
        tables->timed_room = MAX(64, 2 * tables->timed_room);
        tables->timed = memory_resize(tables->timed, tables->timed_room * sizeof(struct flow *));
    }
    flow->timed_at = tables->n_timed;
    tables->timed[tables->n_timed++] = flow;
}

static enum parse_depth depth_of(const struct flow *flow, const struct program *program)
{
    return MAX(field_mask_parse_depth(&flow_rule(flow)->shape->mask), program->depth);
}

static void release_program(struct tables *tables, const struct flow *flow, struct program *program)
{
    parse_need_remove(&tables->parse_need, depth_of(flow, program));
    program_count_in_groups(program, -1);
    program_release(&tables->programs, program);
}

static void set_instructions(struct tables *tables, struct flow *flow,
                             const struct instructions *instructions)
{
    struct program *program = program_intern(&tables->programs, instructions);
    struct program *old = flow_program(flow);

    program_count_in_groups(program, 1);
    parse_need_add(&tables->parse_need, depth_of(flow, program));
    PUBLISH(&flow_rule(flow)->payload, program);
    if (old)
        release_program(tables, flow, old);
}

static enum refusal check_spec(const struct tables *tables, const struct flow_spec *spec)
{
    const struct instructions *instructions = &spec->instructions;
    struct action room[ACTION_SLOTS];
    struct match known = spec->match;

    if (spec->table >= N_TABLES)
        return REFUSED_FLOW_BAD_TABLE;
    if (spec->flags & ~FLOW_FLAGS)
        return REFUSED_FLOW_BAD_FLAGS;
    if (instructions->effects & EFFECT_GOTO &&
        (instructions->next_table <= spec->table || instructions->next_table >= N_TABLES))
        return REFUSED_INSTRUCTION_BAD_TABLE;
    if (action_list_outputs_to(instructions->apply, PORT_TABLE) ||
        action_list_outputs_to(instructions->write, PORT_TABLE))
        return REFUSED_ACTION_BAD_PORT;
    RETURN_IF_REFUSED(group_table_resolve(&tables->groups, instructions->apply));
    RETURN_IF_REFUSED(group_table_resolve(&tables->groups, instructions->write));
    RETURN_IF_REFUSED(action_list_check_against(instructions->apply, &known));
    if (instructions->write.count == 0)
        return ACCEPTED;
    return action_list_check_against(action_list_as_set(instructions->write, room), &known);
}

static bool overlaps_another(const struct flow_table *table, const struct flow_spec *spec)
{
    const struct flow *flow;
    struct match match;

    TAILQ_FOREACH (flow, &table->flows, siblings) {
        if (rule_priority(flow_rule(flow)) != spec->priority)
            continue;
        rule_get_match(flow_rule(flow), &match);
        if (match_overlaps(&match, &spec->match))
            return true;
    }
    return false;
}

enum refusal flow_add(struct tables *tables, const struct flow_spec *spec)
{
    struct flow_table *table;
    struct flow *flow;
    bool is_new;

    RETURN_IF_REFUSED(check_spec(tables, spec));
    table = &tables->flow_tables[spec->table];
    if (spec->flags & FLOW_CHECK_OVERLAP && overlaps_another(table, spec))
        return REFUSED_FLOW_OVERLAP;
    flow = find_flow(table, &spec->match, spec->priority);
    is_new = !flow;
    if (is_new) {
        uint32_t rule = rule_create(&spec->match, spec->priority);

        if (!rule)
            return REFUSED_FLOW_TABLE_FULL;
        flow = memory_zeroed(sizeof *flow);
        flow->entry.rule = rule;
        flow->table = spec->table;
    }
    /* Only a lane writes its counters, so those of a reused rule number are never zeroed. */
    if (is_new || spec->flags & FLOW_RESET_COUNTS)
        flow->uncounted = rule_total(tables, flow->entry.rule);
    flow->packets_when_used = rule_total(tables, flow->entry.rule).packets;
    flow->created_ns = flow->used_ns = clock_now_ns();
    flow->flags = spec->flags;
    PUBLISH(&flow_rule(flow)->cookie, spec->cookie);
    set_timeouts(tables, flow, spec->idle_timeout, spec->hard_timeout);
    set_instructions(tables, flow, &spec->instructions);
    if (is_new) {
        TAILQ_INSERT_TAIL(&table->flows, flow, siblings);
        table->n_flows++;
        classifier_insert(&table->classifier, &flow->entry);
    }
    return ACCEPTED;
}

enum refusal flow_modify(struct tables *tables, const struct flow_filter *filter,
                         const struct flow_spec *spec)
{
    struct flow_cursor cursor;

    RETURN_IF_REFUSED(check_spec(tables, spec));
    flow_cursor_open(&cursor, tables, filter);
    for (struct flow *flow; (flow = flow_cursor_next(&cursor, tables));) {
        if (spec->flags & FLOW_RESET_COUNTS)
            flow->uncounted = rule_total(tables, flow->entry.rule);
        set_instructions(tables, flow, &spec->instructions);
    }
    flow_cursor_close(&cursor);
    return ACCEPTED;
}

static void free_flow(void *object)
{
    struct flow *flow = object;

    rule_destroy(flow->entry.rule);
    free(flow);
}

static void dispose(struct tables *tables, struct flow *flow)
{
    set_timeouts(tables, flow, 0, 0);
    release_program(tables, flow, flow_program(flow));
    rcu_defer(free_flow, flow);
}

static void take_out(struct tables *tables, struct flow *flow, enum removal_reason reason,
                     struct removed_flows *removed)
{
    struct flow_table *table = &tables->flow_tables[flow->table];
    struct flow_cursor *cursor;

    LIST_FOREACH (cursor, &tables->cursors, siblings) {
        if (cursor->next == flow)
            advance(cursor);
    }
    classifier_remove(&table->classifier, &flow->entry);
    TAILQ_REMOVE(&table->flows, flow, siblings);
    table->n_flows--;
    flow->removal_reason = reason;
    TAILQ_INSERT_TAIL(removed, flow, siblings);
}

static void report_and_dispose(struct tables *tables, struct removed_flows *removed)
{
    bool counts_are_final = false;
    struct flow *flow;

    TAILQ_FOREACH (flow, removed, siblings) {
        if (flow->flags & FLOW_SEND_REMOVED && tables->on_removed) {
            if (!counts_are_final)
                rcu_synchronize();
            counts_are_final = true;
            tables->on_removed(tables->on_removed_context, flow, flow->removal_reason);
        }
        dispose(tables, flow);
    }
}

void flow_delete(struct tables *tables, const struct flow_filter *filter, enum removal_reason reason)
{
    struct removed_flows removed = TAILQ_HEAD_INITIALIZER(removed);
    struct flow_cursor cursor;

    flow_cursor_open(&cursor, tables, filter);
    for (struct flow *flow; (flow = flow_cursor_next(&cursor, tables));)
        take_out(tables, flow, reason, &removed);
    flow_cursor_close(&cursor);
    report_and_dispose(tables, &removed);
}

static bool has_run_out(uint64_t since_ns, uint16_t timeout, uint64_t now_ns)
{
    return timeout && now_ns >= since_ns + timeout * NS_PER_SECOND;
}

bool flow_expire_some(struct tables *tables, uint64_t now_ns, size_t limit)
{
    struct removed_flows removed = TAILQ_HEAD_INITIALIZER(removed);
    size_t at = tables->next_timed ? MIN(tables->next_timed, tables->n_timed) : tables->n_timed;

    /* From the back: a removal moves the last flow into the gap, and that one has had its turn. */
    for (; at > 0 && limit > 0; at--, limit--) {
        struct flow *flow = tables->timed[at - 1];
        uint64_t packets = rule_total(tables, flow->entry.rule).packets;

        if (packets != flow->packets_when_used) {
            flow->packets_when_used = packets;
            flow->used_ns = now_ns;
        }
        if (has_run_out(flow->created_ns, flow->hard_timeout, now_ns))
            take_out(tables, flow, REMOVED_HARD, &removed);
        else if (has_run_out(flow->used_ns, flow->idle_timeout, now_ns))
            take_out(tables, flow, REMOVED_IDLE, &removed);
    }
    tables->next_timed = at;
    report_and_dispose(tables, &removed);
    return at == 0;
}
