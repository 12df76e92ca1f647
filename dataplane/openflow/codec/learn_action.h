/* Nicira's two learn actions. The second adds a limit and a result. */
#pragma once

#include "openflow/codec/action_wire.h"

enum openflow_error learn_action_read(uint16_t subtype, struct reader *body, struct action_reading *reading);
void learn_action_write(struct action_writing *writing, const struct action *action);
