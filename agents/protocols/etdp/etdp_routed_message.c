#include "protocols/etdp/etdp_routed_message.h"

enum flag {
    CLIMBS = 0x80,
    IS_TRACED = 0x40,
};

static uint8_t *append_route(uint8_t *at, const struct etdp_route *route)
{
    for (unsigned i = 0; i < route->n_hops; i++)
        at = append_be(at, ETDP_PORT_SIZE, route->ports[i]);
    return at;
}

size_t etdp_routed_encode(const struct etdp_routed_message *routed, uint8_t bytes[ETDP_MAX_ROUTED_SIZE])
{
    uint8_t *at = bytes;

    if (routed->content.left > etdp_routed_room(routed->ahead.n_hops + routed->back.n_hops))
        return 0;
    at = append_be(at, 1, routed->kind);
    at = append_be(at, 1, routed->climbs * CLIMBS | routed->is_traced * IS_TRACED);
    at = append_be(at, 2, routed->hops_left);
    at = append_be(at, 1, routed->ahead.n_hops);
    at = append_be(at, 1, routed->back.n_hops);
    at = append_route(append_route(at, &routed->ahead), &routed->back);
    return append_bytes(at, routed->content.at, routed->content.left) - bytes;
}

static bool read_route(struct reader *bytes, struct etdp_route *route)
{
    if (route->n_hops > ETDP_MAX_ROUTE)
        return false;
    for (unsigned i = 0; i < route->n_hops; i++)
        route->ports[i] = read_u16(bytes);
    return !bytes->overrun;
}

bool etdp_routed_decode(struct reader bytes, struct etdp_routed_message *routed)
{
    uint8_t flags;

    routed->kind = read_u8(&bytes);
    flags = read_u8(&bytes);
    routed->climbs = flags & CLIMBS;
    routed->is_traced = flags & IS_TRACED;
    routed->hops_left = read_u16(&bytes);
    routed->ahead.n_hops = read_u8(&bytes);
    routed->back.n_hops = read_u8(&bytes);
    if (!read_route(&bytes, &routed->ahead) || !read_route(&bytes, &routed->back))
        return false;
    routed->content = bytes;
    return routed->hops_left <= ETDP_HOP_LIMIT;
}

bool etdp_routed_prepend_hop(struct etdp_route *route, uint16_t port)
{
    if (route->n_hops == ETDP_MAX_ROUTE)
        return false;
    memmove(route->ports + 1, route->ports, route->n_hops++ * sizeof port);
    route->ports[0] = port;
    return true;
}

uint16_t etdp_routed_take_hop(struct etdp_route *route)
{
    uint16_t port = route->ports[0];

    memmove(route->ports, route->ports + 1, --route->n_hops * sizeof port);
    return port;
}
