/* Nicira's two controller actions. One that says no more than a length and an ID is held as an output. */
#pragma once

#include "openflow/codec/action_wire.h"

enum openflow_error controller_action_read(uint16_t subtype, struct reader *body,
                                           struct action_reading *reading);
void controller_action_write(struct action_writing *writing, const struct action *action);
