/* Changes a running node's eTDP key, on a reload or by knitctl change-key. For the agent's owner. */
#pragma once

#include "lib/control_socket.h"
#include "node/agent.h"

/* For a reload, in two steps. The agent may be NULL. */
bool key_command_check(struct agent *agent, const struct agent_options *fresh, struct error *error);
void key_command_adopt(struct agent *agent, const struct agent_options *fresh);

/* The request's "sealed" is the new secret under the old key, in hexadecimal, and "proof" is the same under
 * the new key, by which a node knows that it has changed already. The secret replaces the file at `path`,
 * which is NULL if the node has no key. */
json_t *key_command_change(struct agent *agent, const char *path, struct control_call *call);
