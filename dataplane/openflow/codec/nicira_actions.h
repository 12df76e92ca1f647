/* Nicira's actions (ovs-actions(7)). Each is read in every version. */
#pragma once

#include "openflow/codec/action_wire.h"
#include "openflow/codec/nicira_subtypes.h"

/* Reads what follows the subtype, and appends the action. Clones are left to the caller. */
enum openflow_error nicira_actions_read(uint16_t subtype, struct reader *body,
                                        struct action_reading *reading);

/* Writes any action but a clone and those of field_actions.h, or else marks the list as incomplete. */
void nicira_actions_write(struct action_writing *writing, const struct action *action);

/* The note that marks a flow which the writer's version cannot express. */
void nicira_actions_write_incomplete(struct writer *writer);
