/* What stands in for remote commands: a root writes a known sequence to a node on its map, which sends it
 * back. The root ends the call when all has come. */
#pragma once

#include "world.h"

/* After the node's engines have started, and before they are released. */
void calls_start(struct sim_node *node);
void calls_stop(struct sim_node *node);

/* Each running root calls a node if it has no call, and writes that many bytes more. */
void calls_write(struct world *world, unsigned size);

/* Whether the root has a call that is unfinished, although the node is on its map and has not restarted. */
bool calls_are_pending(const struct sim_node *node);
