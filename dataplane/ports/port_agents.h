/* Joins the switch's ports to its agent. On a Linux interface the agent has a socket of its own; on any other
 * port its frames pass through the forwarding threads. For the control thread. */
#pragma once

#include "node/agent.h"
#include "ports/workers/workers.h"

struct port_agents;

/* The ports that are open by now help to choose the node's ID. */
struct port_agents *port_agents_start(struct fabric *fabric, const struct agent_options *options,
                                      uint64_t dpid, bool is_dpid_given, struct error *error);

/* No forwarding thread may be running. */
void port_agents_stop(struct port_agents *agents);

struct agent *port_agents_agent(const struct port_agents *agents);

/* Before the port first receives, and after each change of its device or state. */
void port_agents_update(struct port_agents *agents, struct switch_port *port);

/* Tells the port's BFD peer that the session ends. The forwarding threads must still serve the port. */
void port_agents_shut_down_bfd(struct port_agents *agents, const struct switch_port *port);

void port_agents_remove(struct port_agents *agents, const struct switch_port *port);
