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

/* clang-format off */
#define AGENT_STATUS_ROOT_COMMAND_ROWS \
    {"topology", agent_status_refer_to_root, 0, 0, .only_reads = true}, \
    {"events", agent_status_refer_to_root, 0, 0, .only_reads = true}, \
    {"faults", agent_status_refer_to_root, 0, 0, .only_reads = true}, \
    {"history", agent_status_refer_to_root, 0, 0, .only_reads = true}, \
    {"inventory", agent_status_refer_to_root, 0, 0, .only_reads = true}, \
    {"connect", agent_status_refer_to_root, 1, 1, .only_reads = true}, \
    {"forget", agent_status_refer_to_root, 1, 2}
/* clang-format on */
