/* A node's metrics: BFD, its place in the control tree, repairs, and the agents' frames. */
#pragma once

#include "lib/metrics.h"
#include "node/agent.h"

/* For the agent's owner. The agent's thread only copies the numbers. */
void agent_metrics_write(struct agent *agent, struct metrics *metrics);

void agent_metrics_write_hddp(const struct hddp_counters *counters, struct metrics *metrics);
