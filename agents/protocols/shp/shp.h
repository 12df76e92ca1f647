/* SHP: choosing a parent, finding another when it is lost, and moving when the root says so.
 *
 * Ranks keep the tree free of loops under any delays and failures. A node's rank never rises, and it takes as
 * its parent only a neighbour that has announced a lower one. An announcement may be out of date, but then
 * the true rank is lower still; so ranks fall strictly along every path of parents.
 *
 * An orphan whose neighbours all rank too high asks them to get below it. Ranks are sparse, so a neighbour
 * usually has room above its own parent; otherwise it passes the request up, and a root always has room. The
 * orphan's own descendants can never comply, since their requests end at the orphan. */
#pragma once

#include "protocols/etdp/etdp_state.h"

#define SHP_ROOT_RANK (UINT64_C(1) << 62)

/* No honest network's ranks are this far apart. A node that a false root has lured so low starts afresh,
 * rather than drag the true root down to it. */
#define SHP_MAX_SPREAD (UINT64_C(1) << 44)

/* Whether a node of rank `own` may take a parent of that rank. */
static inline bool shp_is_feasible(uint64_t rank, uint64_t own)
{
    return rank < own || rank - own > SHP_MAX_SPREAD;
}

void shp_lose_neighbour(struct etdp *etdp, const struct etdp_port *port, uint64_t now);
void shp_settle(struct etdp *etdp, uint64_t now);

/* What the neighbour on this port is asked to get below, or 0. */
uint64_t shp_wanted_rank(const struct etdp *etdp, const struct etdp_port *port);

/* The root's order to a node: take the neighbour on that port as the parent. */
struct shp_order {
    uint64_t node;
    uint32_t tree_boot;
    uint16_t port;
    bool changes_root; /* the neighbour is in another root's tree, and must be */
};

#define SHP_ORDER_SIZE 13

void shp_order_encode(const struct shp_order *order, uint8_t bytes[SHP_ORDER_SIZE]);
bool shp_order_decode(struct reader bytes, struct shp_order *order);

/* `port` is the order's, or NULL if there is no neighbour there. The node keeps its parent until the new one
 * has answered with a rank that is low enough. */
void shp_obey(struct etdp *etdp, const struct shp_order *order, struct etdp_port *port, uint64_t now);
