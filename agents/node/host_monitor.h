/* Keeps an agent up to date with its machine's addresses, and with the sensors in its neighbour table. It
 * runs on the owner's thread, since reading the kernel's tables takes too long for the agent's. */
#pragma once

#include "node/agent.h"

struct host_monitor;

/* The agent and the options outlive it. */
struct host_monitor *host_monitor_open(struct event_base *loop, struct agent *agent,
                                       const struct agent_options *options, struct error *error);

/* It takes NULL too. */
void host_monitor_close(struct host_monitor *monitor);
