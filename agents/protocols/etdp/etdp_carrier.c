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

static void pass_on(struct etdp *etdp, struct etdp_parcel *parcel, uint64_t now)
{
    struct etdp_port *port =
        parcel->ahead.n_hops > 0 ? find_neighbour(etdp, etdp_parcel_take_hop(&parcel->ahead)) : etdp->parent;
    struct etdp_frame frame = {.pdu = ETDP_PARCEL};
    uint8_t bytes[ETDP_MAX_PARCEL_SIZE];

    if (port && parcel->hops_left-- > 0)
        frame.body = (struct reader){bytes, etdp_parcel_encode(parcel, bytes)};
    if (port && frame.body.left > 0)
        etdp_speech_send(etdp, port, &frame, now);
    else
        etdp->counters.drops[ETDP_DROP_NO_ROUTE]++;
}

void etdp_carrier_send(struct etdp *etdp, struct etdp_parcel *parcel, uint64_t now)
{
    parcel->hops_left = ETDP_HOP_LIMIT;
    pass_on(etdp, parcel, now);
}

static bool deliver(struct etdp *etdp, const struct etdp_parcel *parcel, uint64_t now)
{
    struct shp_order order;

    if (parcel->kind != ETDP_PARCEL_MOVE)
        return !etdp->tenant || !etdp->tenant->on_parcel ||
               etdp->tenant->on_parcel(etdp->tenant, parcel, now);
    if (!shp_order_decode(parcel->content, &order))
        return false;
    shp_obey(etdp, &order, find_neighbour(etdp, order.port), now);
    etdp->deadline = 0;
    return true;
}

void etdp_carrier_receive(struct etdp *etdp, const struct etdp_port *port, struct reader body, uint64_t now)
{
    struct etdp_parcel parcel;
    bool is_sound = etdp_parcel_decode(body, &parcel);

    if (is_sound && parcel.is_traced && !etdp_parcel_prepend_hop(&parcel.back, port->number))
        etdp->counters.drops[ETDP_DROP_NO_ROUTE]++;
    else if (is_sound && (parcel.ahead.n_hops > 0 || (parcel.climbs && !etdp_is_root(etdp))))
        pass_on(etdp, &parcel, now);
    else if (!is_sound || !deliver(etdp, &parcel, now))
        etdp->counters.drops[ETDP_DROP_MALFORMED]++;
}
