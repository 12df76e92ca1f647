#include "protocols/etdp/etdp_carrier.h"

#include "protocols/etdp/etdp_transmit.h"
#include "protocols/shp/shp.h"

static struct etdp_port *find_neighbour(const struct etdp *etdp, uint16_t number)
{
    struct etdp_port *port;

    TAILQ_FOREACH (port, &etdp->ports, siblings) {
        if (port->number == number)
            return port->link.has_neighbour ? port : NULL;
    }
    return NULL;
}

static void pass_on(struct etdp *etdp, struct etdp_routed_message *routed, uint64_t now)
{
    struct etdp_port *port =
        routed->ahead.n_hops > 0 ? find_neighbour(etdp, etdp_routed_take_hop(&routed->ahead)) : etdp->parent;
    struct etdp_frame frame = {.pdu = ETDP_ROUTED_MESSAGE};
    uint8_t bytes[ETDP_MAX_ROUTED_SIZE];

    if (port && routed->hops_left-- > 0)
        frame.body = (struct reader){bytes, etdp_routed_encode(routed, bytes)};
    if (port && frame.body.left > 0)
        etdp_transmit_frame(etdp, port, &frame, now);
    else
        etdp->counters.drops[ETDP_DROP_NO_ROUTE]++;
}

void etdp_carrier_send(struct etdp *etdp, struct etdp_routed_message *routed, uint64_t now)
{
    routed->hops_left = ETDP_HOP_LIMIT;
    pass_on(etdp, routed, now);
}

static bool deliver(struct etdp *etdp, const struct etdp_routed_message *routed, uint64_t now)
{
    struct shp_order order;

    if (routed->kind == ETDP_ROUTED_COMMAND)
        return !etdp->commands || etdp->commands->on_routed_message(etdp->commands, routed, now);
    if (routed->kind != ETDP_ROUTED_MOVE)
        return !etdp->tenant || !etdp->tenant->on_routed_message ||
               etdp->tenant->on_routed_message(etdp->tenant, routed, now);
    if (!shp_order_decode(routed->content, &order))
        return false;
    shp_obey(etdp, &order, find_neighbour(etdp, order.port), now);
    etdp->deadline = 0;
    return true;
}

void etdp_carrier_receive(struct etdp *etdp, const struct etdp_port *port, struct reader body, uint64_t now)
{
    struct etdp_routed_message routed;
    bool is_sound = etdp_routed_decode(body, &routed);

    if (is_sound && routed.is_traced && !etdp_routed_prepend_hop(&routed.back, port->number))
        etdp->counters.drops[ETDP_DROP_NO_ROUTE]++;
    else if (is_sound && (routed.ahead.n_hops > 0 || (routed.climbs && !etdp_is_root(etdp))))
        pass_on(etdp, &routed, now);
    else if (!is_sound || !deliver(etdp, &routed, now))
        etdp->counters.drops[ETDP_DROP_MALFORMED]++;
}
