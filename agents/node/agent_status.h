/* The answer to `knitctl agents`. */
#pragma once

#include "lib/control_socket.h"
#include "node/agent.h"

/* For the agent's owner. */
json_t *agent_status(struct agent *agent);

json_t *agent_status_hddp_counters(const struct hddp_counters *counters);
json_t *agent_status_mac(uint64_t mac);

/* A command, for those that only a root can answer. */
json_t *agent_status_refer_to_root(void *context, struct control_call *call);
