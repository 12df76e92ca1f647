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

size_t etdp_parcel_encode(const struct etdp_parcel *parcel, uint8_t bytes[ETDP_MAX_PARCEL_SIZE])
{
    uint8_t *at = bytes;

    if (parcel->content.left > etdp_parcel_room(parcel->ahead.n_hops + parcel->back.n_hops))
        return 0;
    at = append_be(at, 1, parcel->kind);
    at = append_be(at, 1, parcel->climbs * CLIMBS | parcel->is_traced * IS_TRACED);
    at = append_be(at, 2, parcel->hops_left);
    at = append_be(at, 1, parcel->ahead.n_hops);
    at = append_be(at, 1, parcel->back.n_hops);
    at = append_route(append_route(at, &parcel->ahead), &parcel->back);
    return append_bytes(at, parcel->content.at, parcel->content.left) - bytes;
}

static bool read_route(struct reader *bytes, struct etdp_route *route)
{
    if (route->n_hops > ETDP_MAX_ROUTE)
        return false;
    for (unsigned i = 0; i < route->n_hops; i++)
        route->ports[i] = read_u16(bytes);
    return !bytes->overrun;
}

bool etdp_parcel_decode(struct reader bytes, struct etdp_parcel *parcel)
{
    uint8_t flags;

    parcel->kind = read_u8(&bytes);
    flags = read_u8(&bytes);
    parcel->climbs = flags & CLIMBS;
    parcel->is_traced = flags & IS_TRACED;
    parcel->hops_left = read_u16(&bytes);
    parcel->ahead.n_hops = read_u8(&bytes);
    parcel->back.n_hops = read_u8(&bytes);
    if (!read_route(&bytes, &parcel->ahead) || !read_route(&bytes, &parcel->back))
        return false;
    parcel->content = bytes;
    return parcel->hops_left <= ETDP_HOP_LIMIT;
}

bool etdp_parcel_prepend_hop(struct etdp_route *route, uint16_t port)
{
    if (route->n_hops == ETDP_MAX_ROUTE)
        return false;
    memmove(route->ports + 1, route->ports, route->n_hops++ * sizeof port);
    route->ports[0] = port;
    return true;
}

uint16_t etdp_parcel_take_hop(struct etdp_route *route)
{
    uint16_t port = route->ports[0];

    memmove(route->ports, route->ports + 1, --route->n_hops * sizeof port);
    return port;
}
