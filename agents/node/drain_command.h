/* knitctl drain and undrain, for a port of the agent. For the agent's owner. */
#pragma once

#include "lib/control_socket.h"
#include "node/agent.h"

/* The port is the call's first argument. The reply waits until the neighbour knows, and the control tree has
 * left the link. If that does not happen, the drain is undone. */
json_t *drain_command_drain(struct agent *agent, struct control_call *call);
json_t *drain_command_undrain(struct agent *agent, struct control_call *call);
