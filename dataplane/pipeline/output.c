#include "pipeline/output.h"

#include "lib/clock.h"
#include "pipeline/frame.h"
#include "pipeline/gso_frame.h"
#include "pipeline/work.h"

enum drop output_reason_not_to_send(const struct port *port)
{
    if (!port)
        return DROP_NO_SUCH_PORT;
    if (!OBSERVE(&port->live))
        return DROP_PORT_DOWN;
    return OBSERVE(&port->config) & PORT_CONFIG_NO_FORWARD ? DROP_NO_FORWARD : DROP_NONE;
}

void output_count_drops(struct pipeline *pipeline, struct port *port, enum drop reason, unsigned n)
{
    if (port)
        count_add(&port->per_worker[pipeline->worker_id].send_drops, n);
    count_add(&pipeline->drops[reason], n);
}

void output_drop(struct pipeline *pipeline, struct port *port, enum drop reason, struct rte_mbuf **frames,
                 unsigned n)
{
    output_count_drops(pipeline, port, reason, n);
    rte_pktmbuf_free_bulk(frames, n);
}

void output_send(struct pipeline *pipeline, struct port *port, struct rte_mbuf **frames, unsigned n)
{
    enum drop drop = output_reason_not_to_send(port);

    if (LIKELY(port && !drop))
        port->transmit(port, pipeline, frames, n);
    else
        output_drop(pipeline, port, drop, frames, n);
}

static void sort_and_send(struct pipeline *pipeline, unsigned n)
{
    const struct port_map *ports = pipeline->ports;
    const unsigned worker_id = pipeline->worker_id;
    struct port *used[BURST];
    unsigned n_used = 0;

    for (unsigned i = 0; i < n; i++) {
        struct port *port = port_map_find(ports, pipeline->output_ports[i]);
        struct port_worker *own;

        if (UNLIKELY(!port)) {
            output_send(pipeline, NULL, &pipeline->output_frames[i], 1);
            continue;
        }
        own = &port->per_worker[worker_id];
        used[n_used] = port;
        n_used += own->n_queued == 0;
        own->queue[own->n_queued++] = pipeline->output_frames[i];
    }
    for (unsigned i = 0; i < n_used; i++) {
        struct port_worker *own = &used[i]->per_worker[worker_id];

        output_send(pipeline, used[i], own->queue, own->n_queued);
        own->n_queued = 0;
    }
}

void output_restore_order(struct pipeline *pipeline)
{
    const unsigned n = pipeline->n_outputs;
    struct rte_mbuf *frames[BURST];
    uint16_t ports[BURST];
    uint8_t starts[BURST + 1] = {0};

    memcpy(frames, pipeline->output_frames, sizeof frames);
    memcpy(ports, pipeline->output_ports, sizeof ports);
    for (unsigned i = 0; i < n; i++)
        starts[pipeline->output_places[i] + 1]++;
    for (unsigned place = 1; place < BURST; place++)
        starts[place] += starts[place - 1];
    for (unsigned i = 0; i < n; i++) {
        unsigned at = starts[pipeline->output_places[i]]++;

        pipeline->output_frames[at] = frames[i];
        pipeline->output_ports[at] = ports[i];
    }
}

/* Moves the frames for the first one's port to `chosen`, and counts them. The others close up. */
static unsigned take_first_port(struct pipeline *pipeline, unsigned n, struct rte_mbuf **restrict chosen)
{
    const uint16_t wanted = pipeline->output_ports[0];
    size_t n_chosen = 0;

    for (size_t i = 0; i < n; i++) {
        const uint16_t port = pipeline->output_ports[i];

        chosen[n_chosen] = pipeline->output_frames[i - n_chosen] = pipeline->output_frames[i];
        pipeline->output_ports[i - n_chosen] = port;
        n_chosen += port == wanted;
    }
    return n_chosen;
}

static bool are_for_one_port(const uint16_t *ports, unsigned n)
{
    uint16_t difference = 0;

    for (unsigned i = 0; i < n; i++)
        difference |= ports[i] ^ ports[0];
    return difference == 0;
}

/* Most bursts leave by one or two ports, and those need no sorting. */
void output_flush(struct pipeline *pipeline)
{
    const uint16_t *ports = pipeline->output_ports;
    unsigned n = pipeline->n_outputs;

    pipeline->n_outputs = 0;
    if (n == 0)
        return;
    if (!are_for_one_port(ports, n)) {
        struct port *port = port_map_find(pipeline->ports, ports[0]);
        struct rte_mbuf *chosen[BURST];
        unsigned n_chosen = take_first_port(pipeline, n, chosen);

        output_send(pipeline, port, chosen, n_chosen);
        n -= n_chosen;
        if (!are_for_one_port(ports, n)) {
            sort_and_send(pipeline, n);
            return;
        }
    }
    output_send(pipeline, port_map_find(pipeline->ports, ports[0]), pipeline->output_frames, n);
}

struct rte_mbuf *output_copy_frame(struct pipeline *pipeline, const struct rte_mbuf *frame)
{
    struct rte_mbuf *copy = frame_copy(pipeline->fabric->pool, frame);

    if (UNLIKELY(!copy)) {
        output_flush(pipeline); /* the gathered outputs may be what holds the mbufs */
        copy = frame_copy(pipeline->fabric->pool, frame);
    }
    if (UNLIKELY(!copy))
        count_add(&pipeline->drops[DROP_NO_BUFFER], 1);
    return copy;
}

bool output_prepare(struct pipeline *pipeline, struct packet *packet)
{
    struct rte_mbuf *frame = packet->mbuf;

    if (UNLIKELY(packet->flags & PACKET_TOO_DEEP)) {
        pipeline_drop(pipeline, frame, DROP_TOO_LONG);
        return false;
    }
    /* Only Linux is given a joined GSO frame whole, and it reads any memory. */
    if (UNLIKELY(packet->flags & PACKET_IS_JOINED) && !gso_frame_is(frame)) {
        packet->mbuf = frame_copy_unjoined(pipeline->fabric->pool, frame);
        rte_pktmbuf_free(frame);
        if (!packet->mbuf) {
            count_add(&pipeline->drops[DROP_NO_BUFFER], 1);
            return false;
        }
    }
    if (packet->flags & PACKET_NEEDS_PADDING && output_can_pad(packet->mbuf))
        output_pad(packet->mbuf);
    return true;
}

void output_prepare_and_enqueue(struct pipeline *pipeline, struct packet *packet, uint16_t port)
{
    if (output_prepare(pipeline, packet))
        output_enqueue(pipeline, port, packet->mbuf, packet->place);
}

bool output_floods_to(const struct port *port, const struct packet *packet, uint16_t number)
{
    return port->number != packet_in_port(packet) && !output_reason_not_to_send(port) &&
           (number == PORT_ALL || !(OBSERVE(&port->config) & PORT_CONFIG_NO_FLOOD));
}

static void flood(struct pipeline *pipeline, struct packet *packet, uint16_t number)
{
    const struct port_list *all = OBSERVE(&pipeline->ports->all);
    struct port *last = NULL; /* gets the frame itself */

    packet->work += all->count * WORK_PER_PORT;
    for (unsigned i = 0; i < all->count; i++) {
        struct port *port = all->ports[i];
        struct rte_mbuf *copy;

        if (!output_floods_to(port, packet, number))
            continue;
        output_charge_copy(packet);
        copy = last ? output_copy_frame(pipeline, packet->mbuf) : NULL;
        if (copy)
            output_enqueue(pipeline, last->number, copy, packet->place);
        last = port;
    }
    if (last)
        output_enqueue(pipeline, last->number, packet->mbuf, packet->place);
    else
        pipeline_drop(pipeline, packet->mbuf, DROP_PORT_DOWN);
}

/* Every port is a trunk, and each VLAN learns by itself. */
static uint16_t vlan_of(const struct packet *packet)
{
    return be16toh(packet->key.vlan_tci) & VLAN_ID_MASK;
}

/* Spanning tree's own address passes, so that the neighbours' spanning tree can see a loop through this
 * switch. */
static bool is_link_local(const uint8_t *mac)
{
    return mac_is_reserved_for_bridges(mac) && mac[ETH_ALEN - 1] != 0;
}

uint16_t output_find_station(const struct fabric *fabric, const struct packet *packet, uint32_t now)
{
    uint16_t port;

    if (is_link_local(packet->key.eth_dst))
        return 0;
    port = mac_table_find(fabric->stations, packet->key.eth_dst, vlan_of(packet), now);
    return port ? port : PORT_FLOOD;
}

static void switch_normally(struct pipeline *pipeline, struct packet *packet)
{
    const struct flow_key *key = &packet->key;
    uint32_t now = clock_coarse_seconds();
    uint16_t port;

    if (!is_link_local(key->eth_dst) && !(key->eth_src[0] & 1) &&
        port_map_find(pipeline->ports, packet_in_port(packet)))
        mac_table_learn(pipeline->fabric->stations, key->eth_src, vlan_of(packet), packet_in_port(packet),
                        now);
    port = output_find_station(pipeline->fabric, packet, now);
    if (!port)
        pipeline_drop(pipeline, packet->mbuf, DROP_LINK_LOCAL);
    else if (port == PORT_FLOOD)
        flood(pipeline, packet, port);
    else
        output_to_port(pipeline, packet, port);
}

void output_to_reserved(struct pipeline *pipeline, struct packet *packet, uint16_t number,
                        struct delivery delivery)
{
    if (packet->flags & PACKET_NEEDS_PREPARING && !output_prepare(pipeline, packet))
        return;
    switch (number) {
    case PORT_IN_PORT:
        if (packet_in_port(packet) == PORT_CONTROLLER)
            packet_in_for_output(pipeline, packet, (struct delivery){OUTPUT_WHOLE_FRAME});
        else
            output_enqueue(pipeline, packet_in_port(packet), packet->mbuf, packet->place);
        break;
    case PORT_NORMAL:
        switch_normally(pipeline, packet);
        break;
    case PORT_CONTROLLER:
        packet_in_for_output(pipeline, packet, delivery);
        break;
    default:
        flood(pipeline, packet, number);
    }
}
