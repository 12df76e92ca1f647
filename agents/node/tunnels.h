/* Ports that carry the agents' frames, whole, in UDP to a node across a routed network. They carry no data.
 * For the agent's owner. */
#pragma once

#include "node/agent.h"

struct tunnels;

/* Opens those of the agent's options. If there are none, it succeeds with NULL. */
bool tunnels_open(struct tunnels **tunnels, struct agent *agent, struct error *error);

/* Does nothing with NULL. */
void tunnels_close(struct tunnels *tunnels);
