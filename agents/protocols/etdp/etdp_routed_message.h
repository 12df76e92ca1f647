/* What the tree carries from end to end. A routed message leaves each node by the next port of its route, and
 * when that is used up it has arrived, or climbs from parent to parent to a root. So nodes keep no routes. */
#pragma once

#include "protocols/etdp/etdp_frame.h"

#define ETDP_ROUTED_HEADER_SIZE 6
#define ETDP_MAX_ROUTE 180 /* hops; that leaves room for any record */
#define ETDP_HOP_LIMIT (2 * ETDP_MAX_ROUTE)

enum etdp_routed_kind {
    ETDP_ROUTED_SEGMENT = 1,
    ETDP_ROUTED_MOVE,
    ETDP_ROUTED_MAP_REQUEST,
    ETDP_ROUTED_MAP_REPLY,
    ETDP_ROUTED_COMMAND,
};

struct etdp_route {
    unsigned n_hops;
    uint16_t ports[ETDP_MAX_ROUTE];
};

struct etdp_routed_message {
    uint8_t kind;
    bool climbs;
    bool is_traced; /* nodes add to `back` */
    uint16_t hops_left;
    struct etdp_route ahead;
    struct etdp_route back; /* to where it came from */
    struct reader content;
};

/* For content, on a route of that length. */
static inline size_t etdp_routed_room(unsigned n_hops)
{
    return ETDP_MAX_ROUTED_SIZE - ETDP_ROUTED_HEADER_SIZE - n_hops * ETDP_PORT_SIZE;
}

/* Returns the size, or 0 if it does not fit. */
size_t etdp_routed_encode(const struct etdp_routed_message *routed, uint8_t bytes[ETDP_MAX_ROUTED_SIZE]);
bool etdp_routed_decode(struct reader bytes, struct etdp_routed_message *routed);

/* Puts a port at the start. False if the route is full. */
bool etdp_routed_prepend_hop(struct etdp_route *route, uint16_t port);
uint16_t etdp_routed_take_hop(struct etdp_route *route);
