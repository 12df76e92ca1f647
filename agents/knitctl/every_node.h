/* --node all: runs a command on every node of a root's control trees, some at a time. Each runs in a process
 * of its own, whose output is kept until its turn, so a command prints as it would for one node. */
#pragma once

#include "knitctl/invocation.h"

/* Runs the command on the invocation's node, over a connection of its own. */
typedef bool every_node_fn(struct invocation *invocation, struct error *error);

/* With `prints_lines`, the command prints a JSON value on each line, and a node's result is a list of them.
 * Fails if any node does. */
bool every_node_run(struct invocation *invocation, every_node_fn *run, bool prints_lines,
                    struct error *error);
