/* The topology at one moment: the links that both of their ends report, and the nodes that those links join
 * to this root. So a node that has died is gone as soon as its neighbours say so. A view never changes, and
 * any thread may hold one. */
#pragma once

#include "root/map.h"

#define VIEW_NONE UINT32_MAX

/* One end of a link. */
struct view_arc {
    uint32_t to;
    uint16_t port;
    uint16_t peer_port;
    uint32_t delay_us;  /* there and back; 0 if neither end has measured it */
    uint8_t flags;      /* that either end has reported */
    uint16_t real_port; /* these two are the numbers that users know */
    uint16_t real_peer_port;
};

struct view_node {
    struct etdp_summary summary;
    uint32_t parent; /* VIEW_NONE at a root, and off the tree */
    uint32_t n_arcs;
    const struct view_arc *arcs; /* by port */
    uint32_t previous;           /* on a path of the fewest hops from this root */
    uint16_t previous_port;      /* that leads from there to here */
    struct node_details *details;
};

/* A port behind which is a node that the map does not know. */
struct view_border {
    uint32_t node;
    uint16_t port;
};

struct view {
    atomic_uint n_holders;
    uint32_t n_nodes;
    uint32_t n_foreign;      /* of them, in the trees of other roots */
    struct view_node *nodes; /* this root first */
    const struct view_node **by_id;
    struct view_arc *arcs;
    uint32_t n_borders;
    struct view_border *borders;
};

struct view *view_build(const struct map *map);
struct view *view_hold(struct view *view);
void view_release(struct view *view);

const struct view_node *view_find(const struct view *view, uint64_t id);
const struct view_arc *view_find_arc(const struct view_node *node, uint16_t port);

/* Whether this is the end by which a link is listed, so that each is listed once. */
static inline bool view_is_source(const struct view *view, const struct view_node *node,
                                  const struct view_arc *arc)
{
    uint64_t other = view->nodes[arc->to].summary.id;

    return node->summary.id < other || (node->summary.id == other && arc->port < arc->peer_port);
}

static inline bool view_is_own(const struct view *view, const struct view_node *node)
{
    return etdp_tree_equals(node->summary.tree, view->nodes[0].summary.tree);
}

/* Puts the fewest hops to the node in front of the route. False if that makes it too long. */
bool view_prepend_path(const struct view *view, const struct view_node *node, struct etdp_route *route);
