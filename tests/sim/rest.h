/* What must hold once failures have ceased. */
#pragma once

#include "world.h"

/* Runs until all of this holds, or fails the world:
 * - every node with a path to a root is attached, by working links, and every other is an orphan;
 * - children and pruned ports are marked as such;
 * - each root's map is exactly the part of the network that it is in, with the right parents;
 * - each tree has the paths of least delay;
 * - each switch that routed messages can reach has a stream, and has had back all that it wrote. */
bool rest_await(struct world *world);

/* Whether all of that holds now. If not, `flaw` says what is amiss. */
bool rest_is_reached(struct world *world, struct error *flaw);
