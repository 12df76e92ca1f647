/* Joins the tree's command streams to sockets. At a node, each stream becomes a remote client of the control
 * socket. At a root, any socket can become a stream to a node. For the agent's owner. */
#pragma once

#include "lib/daemon.h"
#include "lib/metrics.h"
#include "node/agent.h"
#include "node/command_streams.h"

/* The program's settings must start with a struct agent_options. */
/* clang-format off */
#define REMOTE_COMMANDS_OPTION_ROW \
    {"remote-commands", "all|read|none", "what a root may run here (default all; changes need a key)", remote_commands_set_access}
/* clang-format on */

bool remote_commands_set_access(void *options, const char *value, struct error *error);

struct remote_commands;

/* Without an agent that runs eTDP, it succeeds with NULL. The router is for a root, and runs on the agent's
 * thread. Stop it before the agent, and before the daemon's control socket is closed. */
bool remote_commands_start(struct remote_commands **remote, struct agent *agent,
                           const struct agent_options *options, struct daemon *daemon,
                           struct command_router router, struct error *error);

/* These two do nothing with NULL. */
void remote_commands_stop(struct remote_commands *remote);
void remote_commands_write_metrics(struct remote_commands *remote, struct metrics *metrics);

/* Takes over the non-blocking socket, whatever the outcome, and joins it to another node's control socket.
 * Its peer first reads one reply, which says whether that has worked, and only then sends requests. So a copy
 * of an opening that comes late can never run a command again. */
bool remote_commands_call(struct remote_commands *remote, uint64_t node, int socket, struct error *error);
