#include "tables/routine.h"

#include <string.h>

static enum routine_step add_step(struct routine *routine, const struct action *action)
{
    switch (action->type) {
    case ACTION_POP_VLAN:
        return STEP_POP_VLAN;
    case ACTION_DEC_NW_TTL:
        return STEP_DEC_NW_TTL;
    case ACTION_SET_FIELD:
        if (action->field != FIELD_ETH_DST && action->field != FIELD_ETH_SRC)
            return STEP_INTERPRET;
        memcpy(action->field == FIELD_ETH_DST ? routine->eth_dst : routine->eth_src, action->value,
               sizeof routine->eth_dst);
        return action->field == FIELD_ETH_DST ? STEP_SET_ETH_DST : STEP_SET_ETH_SRC;
    case ACTION_OUTPUT:
        routine->port = action->argument;
        return port_number_is_physical(routine->port) ? STEP_OUTPUT : STEP_INTERPRET;
    case ACTION_GROUP:
        routine->group = action->group;
        return STEP_GROUP;
    default:
        return STEP_INTERPRET;
    }
}

struct routine routine_compile(struct action_list actions)
{
    struct routine routine = {.actions = actions};

    for (unsigned i = 0; i < actions.count; i++) {
        enum routine_step step = add_step(&routine, &actions.items[i]);

        if (step == STEP_INTERPRET || routine.steps & (step | STEP_OUTPUT | STEP_GROUP))
            return (struct routine){.steps = STEP_INTERPRET, .actions = actions};
        routine.steps |= step;
    }
    return routine;
}
