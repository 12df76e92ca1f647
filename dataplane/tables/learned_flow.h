/* The flow that a learn action makes of a packet. */
#pragma once

#include "tables/action.h"

#define LEARN_MAX_SPECS 128

/* A load takes an action and a part, and the time-outs after a FIN take one action. */
#define LEARNED_MAX_ACTIONS (2 * LEARN_MAX_SPECS + 1)

/* Adds to an empty match, and to an empty list that has room for LEARNED_MAX_ACTIONS. */
void learned_flow_make(const struct action *learn, const struct flow_key *key, struct match *match,
                       struct action_list *list);

/* Whether the action's immediate values ensure the headers of the fields that its flows match and load. */
enum openflow_error learned_flow_check_prerequisites(const struct action *learn);
