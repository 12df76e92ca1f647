/* The way that a root's commands take to a node. */
#pragma once

#include "root/root.h"

/* A struct command_router's function, whose context is the struct root. It goes down the root's own tree, and
 * to a node of another root's tree by the fewest hops. */
bool command_route_find(void *root, uint64_t id, struct etdp_route *route);
