/* The flow that a learn action makes of a packet. */
#pragma once

#include "tables/flow_entry.h"

#define LEARN_MAX_SPECS 128

/* A load takes an action and a part, and the time-outs after a FIN take one action. */
#define LEARNED_MAX_ACTIONS (2 * LEARN_MAX_SPECS + 1)

/* `actions` has room for LEARNED_MAX_ACTIONS, and the spec points into it. */
void learned_flow_make(const struct action *learn, const struct flow_key *key, struct flow_spec *spec,
                       struct action *actions);

/* Whether the action's immediate values ensure the headers of the fields that its flows match and load. */
enum openflow_error learned_flow_check_prerequisites(const struct action *learn);
