/* OpenFlow 1.0's own actions (1.0.2, 5.2.4), in terms of the switch's. */
#pragma once

#include "openflow/codec/action_wire.h"

/* Appends the action, which is no vendor's. */
enum openflow_error actions_1_0_read(uint16_t type, struct reader *body, struct action_reading *reading);

/* Writes an output, an enqueue or the pop of a tag, and returns how many of the actions up to `end` that
 * stands for. For 0, it has written nothing. */
unsigned actions_1_0_write(struct action_writing *writing, const struct action *action,
                           const struct action *end);

/* Writes nothing, and is false, unless the version's own actions have the set-field's effect. */
bool actions_1_0_write_assignment(struct action_writing *writing, const struct action *action);
