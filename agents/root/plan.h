/* SHP's second half: the root moves its nodes to the paths of least delay. That tree is Dijkstra's. Nodes
 * stay with their root while it has a controller, since a change of root would end their connections. */
#pragma once

#include "root/view.h"

/* A new parent must save at least this much, or noise in the delays would keep nodes moving. */
#define PLAN_MIN_GAIN_US 20

/* A link that is to be avoided costs more than any path without one. */
static inline uint64_t plan_cost_us(const struct view_arc *arc)
{
    return arc->delay_us + (arc->flags & ETDP_LINK_AVOIDED ? UINT64_C(1) << 40 : 0);
}

typedef void plan_move_fn(void *context, const struct view_node *node, uint16_t new_parent_port);

/* Calls `move` for some of the nodes whose parent is not the best, nearest first, and returns how many. The
 * others follow in a later plan. */
unsigned plan_moves(const struct view *view, plan_move_fn *move, void *context);

/* The same for the nodes that are beside the tree of a root with a controller, which they should join. Their
 * branches go with them, and the rest of this root's tree follows in later plans. */
unsigned plan_handovers(const struct view *view, plan_move_fn *move, void *context);
