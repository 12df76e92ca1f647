#include "tables/flow_indexes.h"

#include <stdlib.h>
#include <string.h>

#include "lib/memory.h"
#include "lib/memory_budget.h"
#include "lib/task.h"
#include "tables/flow_entry.h"

/* Building costs a few searches without an index, so more masks than places must not take turns at them. */
#define MISSES_PER_REPLACEMENT 8

void flow_indexes_init(struct flow_indexes *indexes)
{
    *indexes = (struct flow_indexes){.by_cookie.mask.cookie = UINT64_MAX};
}

static void drop(struct requested_index *index)
{
    rule_index_clear(&index->rules);
    index->is_built = false;
}

static void tell_indexes(struct flow_indexes *indexes, uint32_t rule,
                         void (*change)(struct rule_index *index, uint32_t rule))
{
    indexes->clock++;
    if (rule_at(rule)->cookie)
        change(&indexes->by_cookie, rule);
    for (unsigned i = 0; i < MAX_REQUESTED_INDEXES; i++) {
        struct requested_index *index = &indexes->requested[i];

        if (index->is_built && (indexes->clock - index->used_at > indexes->n_flows || indexes->n_flows == 0))
            drop(index);
        if (index->is_built)
            change(&index->rules, rule);
    }
}

static void make_room(struct flow_indexes *indexes, size_t needed)
{
    size_t room = needed + needed / 8;

    indexes->by_rule = memory_resize(indexes->by_rule, room * sizeof(struct flow *));
    memset(indexes->by_rule + indexes->room, 0, (room - indexes->room) * sizeof(struct flow *));
    indexes->room = room;
}

void flow_indexes_add(struct flow_indexes *indexes, struct flow *flow)
{
    struct program *program = flow_program(flow);
    uint32_t rule = flow->entry.rule;

    if (rule >= indexes->room)
        make_room(indexes, rule + 1);
    indexes->by_rule[rule] = flow;
    indexes->n_flows++;
    flow->previous_user = 0;
    flow->next_user = program->first_user;
    if (flow->next_user)
        indexes->by_rule[flow->next_user]->previous_user = rule;
    program->first_user = rule;
    tell_indexes(indexes, rule, rule_index_add);
}

void flow_indexes_remove(struct flow_indexes *indexes, struct flow *flow)
{
    if (flow->next_user)
        indexes->by_rule[flow->next_user]->previous_user = flow->previous_user;
    if (flow->previous_user)
        indexes->by_rule[flow->previous_user]->next_user = flow->next_user;
    else
        flow_program(flow)->first_user = flow->next_user;
    indexes->by_rule[flow->entry.rule] = NULL;
    indexes->n_flows--;
    tell_indexes(indexes, flow->entry.rule, rule_index_remove);
    if (indexes->n_flows == 0) {
        free(indexes->by_rule);
        flow_indexes_init(indexes);
    }
}

static void build(struct flow_indexes *indexes, struct requested_index *index, const struct rule_bits *mask)
{
    drop(index);
    index->rules.mask = *mask;
    rule_index_expect(&index->rules, indexes->n_flows);
    for (size_t rule = 1; rule < indexes->room; rule++) {
        if (indexes->by_rule[rule])
            rule_index_add(&index->rules, rule);
        task_yield();
    }
    index->is_built = true;
}

const struct rule_index *flow_indexes_request(struct flow_indexes *indexes, const struct rule_bits *mask)
{
    struct requested_index *spare = &indexes->requested[0];

    for (unsigned i = 0; i < MAX_REQUESTED_INDEXES; i++) {
        struct requested_index *index = &indexes->requested[i];

        if (index->is_built && rule_bits_include(mask, &index->rules.mask) &&
            rule_bits_include(&index->rules.mask, mask)) {
            flow_indexes_note_use(indexes, index);
            return &index->rules;
        }
        if (!index->is_built || (spare->is_built && index->used_at < spare->used_at))
            spare = index;
    }
    if ((spare->is_built && ++indexes->n_misses % MISSES_PER_REPLACEMENT != 0) ||
        !memory_budget_admits(indexes->room * RULE_INDEX_BYTES_PER_RULE))
        return NULL;
    build(indexes, spare, mask);
    flow_indexes_note_use(indexes, spare);
    return &spare->rules;
}
