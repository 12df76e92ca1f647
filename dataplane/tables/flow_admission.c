#include "tables/flow_admission.h"

#include "tables/action_check.h"

/* A flow with conjunction actions never runs, so it can have nothing else but notes. */
static enum openflow_error check_conjunctions(const struct instructions *instructions)
{
    if (!instructions_are_clauses(instructions))
        return ACCEPTED;
    ACTIONS_FOREACH (action, instructions->apply) {
        if (action->type != ACTION_CONJUNCTION && action->type != ACTION_NOTE)
            return REFUSED_ACTION_BAD_CONJUNCTION;
    }
    return instructions->effects ? REFUSED_ACTION_BAD_CONJUNCTION : ACCEPTED;
}

enum openflow_error flow_admission_check(const struct tables *tables, const struct flow_spec *spec,
                                         struct instructions *resolved)
{
    const struct instructions *instructions = &spec->instructions;
    static struct action room[MAX_ACTIONS];
    struct match known = spec->match;

    if (!tables_has(tables, spec->table))
        return REFUSED_FLOW_BAD_TABLE;
    if (spec->flags & ~FLOW_FLAGS)
        return REFUSED_FLOW_BAD_FLAGS;
    if (instructions->effects & EFFECT_GOTO &&
        (instructions->next_table <= spec->table || !tables_has(tables, instructions->next_table)))
        return REFUSED_INSTRUCTION_BAD_TABLE;
    if (action_list_outputs_to(instructions->apply, PORT_TABLE) ||
        action_list_outputs_to(instructions->write, PORT_TABLE))
        return REFUSED_ACTION_BAD_PORT;
    if (action_list_has(instructions->apply, ACTION_UNROLL))
        return REFUSED_ACTION_BAD_TYPE;
    RETURN_IF_REFUSED(check_conjunctions(instructions));
    RETURN_IF_REFUSED(action_check_set(instructions->write));
    *resolved = *instructions;
    if (instructions->effects & EFFECT_METER) {
        if (instructions->meter_id == 0 || instructions->meter_id > METER_ID_MAX)
            return REFUSED_METER_INVALID;
        resolved->meter = meter_table_find(&tables->meters, instructions->meter_id);
        if (!resolved->meter)
            return REFUSED_METER_UNKNOWN;
    }
    RETURN_IF_REFUSED(tables_resolve(tables, instructions->apply));
    RETURN_IF_REFUSED(tables_resolve(tables, instructions->write));
    /* No codec has seen its match. Its actions may have come with a modification, which was checked against
     * its own match and not the flow's. */
    if (spec->is_restored)
        return field_can_express(&spec->match) ? ACCEPTED : REFUSED_MATCH_BAD_MASK;
    RETURN_IF_REFUSED(action_check_against(instructions->apply, &known));
    if (instructions->write.count == 0)
        return ACCEPTED;
    return action_check_against(action_list_as_set(instructions->write, room), &known);
}
