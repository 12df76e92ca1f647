/* The record of what controllers have configured: the switch, its tables and its ports. Each replaces all
 * before it. */
#pragma once

#include "openflow/server/connection.h"

void state_configuration_write(struct writer *writer, const struct switch_state *state);

/* For the record's body. It passes over a port whose number or name has changed. */
enum openflow_error state_configuration_apply(struct reader body, struct switch_state *state);
