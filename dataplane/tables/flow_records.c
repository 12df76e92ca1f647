#include "tables/flow_records.h"

#include <stdlib.h>

#include "base/rcu.h"
#include "lib/memory.h"
#include "tables/flow_eviction.h"
#include "tables/flow_overlap.h"
#include "tables/flow_selection.h"

void flow_records_set_timeouts(struct tables *tables, struct flow *flow, uint16_t idle, uint16_t hard)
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
    const struct rule *rule = flow_rule(flow);
    const struct flow_key first_word = {.words = {rule->mask->bits.words[0] ? rule->values[0] : 0}};

    return MAX(field_match_parse_depth(&rule->mask->bits, be16toh(first_word.eth_type)), program->depth);
}

static void tell_workers(struct tables *tables, const struct flow *flow)
{
    if (tables->parse_need.depth == PARSE_EXTENDED && !tables->journal.is_open)
        version_note_change(&tables->version, flow->table, flow_rule(flow));
    else
        version_advance(&tables->version);
}

/* So that the next packet teaches it again. */
static void forget_lessons(struct tables *tables, struct flow *flow)
{
    struct match match;

    if (!flow->is_in_memo)
        return;
    flow->is_in_memo = false;
    rule_get_match(flow_rule(flow), &match);
    for (enum lesson_kind kind = 0; kind < LESSON_KINDS; kind++) {
        struct lesson_note note =
            learn_memo_describe(kind, flow->table, rule_priority(flow_rule(flow)), &match, 0);

        learn_memo_forget(tables->learn_memo, &note);
    }
}

static void release_program(struct tables *tables, const struct flow *flow, struct program *program)
{
    parse_need_remove(&tables->parse_need, depth_of(flow, program));
    program_count_as_user(program, -1);
    learn_scopes_count_user(&tables->learn_scopes, program, -1);
    program_release(&tables->programs, program);
}

static void set_instructions(struct tables *tables, struct flow *flow,
                             const struct instructions *instructions)
{
    struct program *program = program_intern(&tables->programs, instructions);
    struct program *old = flow_program(flow);

    program_count_as_user(program, 1);
    learn_scopes_count_user(&tables->learn_scopes, program, 1);
    parse_need_add(&tables->parse_need, depth_of(flow, program));
    PUBLISH(&rule_payloads[flow->entry.rule], program);
    tell_workers(tables, flow);
    if (old)
        release_program(tables, flow, old);
}

static struct classifier *classifier_to_change(struct tables *tables, const struct flow *flow)
{
    struct flow_table *table = &tables->flow_tables[flow->table];
    struct classifier *classifier =
        flow->is_clause ? clauses_classifier_for(&table->clauses, flow_rule(flow)) : &table->classifier;

    if (tables->journal.is_open)
        classifier_stage(classifier);
    return classifier;
}

void flow_records_classify(struct tables *tables, struct flow *flow)
{
    classifier_insert(classifier_to_change(tables, flow), &flow->entry);
    tell_workers(tables, flow);
}

void flow_records_set_instructions(struct tables *tables, struct flow *flow,
                                   const struct instructions *instructions)
{
    forget_lessons(tables, flow);
    if (flow->is_clause == instructions_are_clauses(instructions)) {
        set_instructions(tables, flow, instructions);
        return;
    }
    classifier_remove(classifier_to_change(tables, flow), &flow->entry);
    rcu_synchronize(); /* so that no reader finds it as the one kind, and then the other kind's program */
    flow->entry = (struct classifier_entry){.rule = flow->entry.rule};
    flow->is_clause = !flow->is_clause;
    set_instructions(tables, flow, instructions);
    flow_records_classify(tables, flow);
}

void flow_records_index(struct tables *tables, struct flow *flow)
{
    flow_indexes_add(&tables->indexes, flow);
    flow_eviction_add(&tables->flow_tables[flow->table], flow);
    learn_scopes_count_flow(&tables->learn_scopes, flow, 1);
    flow_cursors_meet(tables, flow);
}

void flow_records_unindex(struct tables *tables, struct flow *flow)
{
    flow_indexes_remove(&tables->indexes, flow);
    flow_eviction_remove(&tables->flow_tables[flow->table], flow);
    learn_scopes_count_flow(&tables->learn_scopes, flow, -1);
}

void flow_records_list(struct tables *tables, struct flow *flow, struct flow *after)
{
    struct flow_table *table = &tables->flow_tables[flow->table];

    if (after)
        TAILQ_INSERT_AFTER(&table->flows, after, flow, siblings);
    else
        TAILQ_INSERT_HEAD(&table->flows, flow, siblings);
    table->n_flows++;
    flow_overlap_count(table, flow, 1);
}

struct flow *flow_records_unlink(struct tables *tables, struct flow *flow)
{
    struct flow_table *table = &tables->flow_tables[flow->table];
    struct flow *after = TAILQ_PREV(flow, flow_list, siblings);

    flow_cursors_pass(tables, flow);
    flow_records_unindex(tables, flow);
    flow_overlap_count(table, flow, -1);
    classifier_remove(classifier_to_change(tables, flow), &flow->entry);
    tell_workers(tables, flow);
    TAILQ_REMOVE(&table->flows, flow, siblings);
    table->n_flows--;
    OFFLOAD_HOOK_CALL(tables->offload_hooks, leave, flow);
    return after;
}

static void free_flow(void *object)
{
    struct flow *flow = object;

    rule_destroy(flow->entry.rule);
    free(flow->image);
    free(flow);
}

void flow_records_dispose(struct tables *tables, struct flow *flow)
{
    flow_records_set_timeouts(tables, flow, 0, 0);
    forget_lessons(tables, flow);
    release_program(tables, flow, flow_program(flow));
    rcu_defer(free_flow, flow);
}
