#include "pipeline/output.h"

#include "pipeline/frame.h"
#include "pipeline/superframe.h"
#include "runtime/clock.h"

static enum drop reason_not_to_send(const struct port *port)
{
    if (!OBSERVE(&port->live))
        return DROP_PORT_DOWN;
    return OBSERVE(&port->config) & PORT_CONFIG_NO_FORWARD ? DROP_NO_FORWARD : DROP_NONE;
}

void output_count_drops(struct pipeline *pipeline, struct port *port, enum drop reason, unsigned n)
{
    if (port)
        count_add(&port->lanes[pipeline->lane].send_drops, n);
    count_add(&pipeline->drops[reason], n);
}

void output_drop(struct pipeline *pipeline, struct port *port, enum drop reason, struct rte_mbuf **frames,
                 unsigned n)
{
    output_count_drops(pipeline, port, reason, n);
    rte_pktmbuf_free_bulk(frames, n);
}

static void send_to_port(struct pipeline *pipeline, struct port *port, struct rte_mbuf **frames, unsigned n)
{
    enum drop drop = port ? reason_not_to_send(port) : DROP_NO_SUCH_PORT;

    if (LIKELY(!drop))
        port->transmit(port, pipeline, frames, n);
    else
        output_drop(pipeline, port, drop, frames, n);
}

static void sort_and_send(struct pipeline *pipeline, unsigned n)
{
    const struct port_map *ports = pipeline->ports;
    const unsigned lane_number = pipeline->lane;
    struct port *used[BURST];
    unsigned n_used = 0;

    for (unsigned i = 0; i < n; i++) {
        struct port *port = port_map_find(ports, pipeline->output_ports[i]);
        struct port_lane *lane;

        if (UNLIKELY(!port)) {
            send_to_port(pipeline, NULL, &pipeline->output_frames[i], 1);
            continue;
        }
        lane = &port->lanes[lane_number];
        used[n_used] = port;
        n_used += lane->n_queued == 0;
        lane->queue[lane->n_queued++] = pipeline->output_frames[i];
    }
    for (unsigned i = 0; i < n_used; i++) {
        struct port_lane *lane = &used[i]->lanes[lane_number];

        send_to_port(pipeline, used[i], lane->queue, lane->n_queued);
        lane->n_queued = 0;
    }
}

void output_flush(struct pipeline *pipeline)
{
    const uint16_t *ports = pipeline->output_ports;
    unsigned n = pipeline->n_outputs;
    uint16_t difference = 0;

    pipeline->n_outputs = 0;
    for (unsigned i = 0; i < n; i++)
        difference |= ports[i] ^ ports[0];
    if (difference)
        sort_and_send(pipeline, n);
    else if (n > 0)
        send_to_port(pipeline, port_map_find(pipeline->ports, ports[0]), pipeline->output_frames, n);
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

static void flood(struct pipeline *pipeline, struct packet *packet)
{
    const struct port_list *all = OBSERVE(&pipeline->ports->all);
    struct port *last = NULL; /* gets the frame itself */

    for (unsigned i = 0; i < all->count; i++) {
        struct port *port = all->ports[i];
        struct rte_mbuf *copy;

        if (port->number == packet_in_port(packet) || reason_not_to_send(port))
            continue;
        copy = last ? output_copy_frame(pipeline, packet->mbuf) : NULL;
        if (copy)
            output_enqueue(pipeline, last->number, copy);
        last = port;
    }
    if (last)
        output_enqueue(pipeline, last->number, packet->mbuf);
    else
        pipeline_drop(pipeline, packet->mbuf, DROP_PORT_DOWN);
}

/* 01:80:c2:00:00:01 to 0f, which no bridge relays (IEEE 802.1Q, 8.6.3). Spanning tree's own address
 * passes, so that the neighbours' spanning tree can see a loop through this switch. */
static bool is_link_local(const uint8_t *mac)
{
    static const uint8_t prefix[] = {0x01, 0x80, 0xc2, 0x00, 0x00};

    return memcmp(mac, prefix, sizeof prefix) == 0 && mac[5] >= 0x01 && mac[5] <= 0x0f;
}

/* Every port is a trunk, and each VLAN learns by itself. */
static void switch_normally(struct pipeline *pipeline, struct packet *packet)
{
    struct mac_table *stations = pipeline->fabric->stations;
    const struct flow_key *key = &packet->key;
    uint16_t vlan = be16toh(key->vlan_tci) & VLAN_ID_MASK;
    uint32_t now = clock_coarse_seconds();
    uint16_t port;

    if (is_link_local(key->eth_dst)) {
        pipeline_drop(pipeline, packet->mbuf, DROP_LINK_LOCAL);
        return;
    }
    if (!(key->eth_src[0] & 1) && port_map_find(pipeline->ports, packet_in_port(packet)))
        mac_table_learn(stations, key->eth_src, vlan, packet_in_port(packet), now);
    port = mac_table_find(stations, key->eth_dst, vlan, now);
    if (port)
        output_to_port(pipeline, packet, port);
    else
        flood(pipeline, packet);
}

struct packet_in_origin {
    struct pipeline *pipeline;
    struct packet_in item;
};

static void queue_packet_in(void *context, struct rte_mbuf *frame)
{
    struct packet_in_origin *origin = context;

    origin->item.frame = frame;
    if (!packet_in_queue_add(origin->pipeline->fabric->packet_ins, &origin->item))
        pipeline_drop(origin->pipeline, frame, DROP_PACKET_IN_FULL);
}

static void send_to_controller(struct pipeline *pipeline, struct packet *packet)
{
    const struct port *port = port_map_find(pipeline->ports, packet_in_port(packet));
    struct packet_in_origin origin = {pipeline,
                                      {.cookie = UINT64_MAX,
                                       .metadata = packet->key.metadata,
                                       .tunnel_id = packet->key.tunnel_id,
                                       .in_port = packet_in_port(packet),
                                       .table = TABLE_ALL}};

    if (port && OBSERVE(&port->config) & PORT_CONFIG_NO_PACKET_IN) {
        pipeline_drop(pipeline, packet->mbuf, DROP_NO_PACKET_IN);
        return;
    }
    if (packet->rule) {
        const struct rule *rule = rule_at(packet->rule);

        origin.item.table = pipeline->table;
        origin.item.is_table_miss = rule_priority(rule) == 0 && rule->shape->n_words == 0;
        if (!(packet->flags & PACKET_PAST_RULE))
            origin.item.cookie = OBSERVE(&rule->cookie);
    }
    if (!superframe_is(packet->mbuf))
        queue_packet_in(&origin, packet->mbuf);
    else if (superframe_split(packet->mbuf, queue_packet_in, &origin))
        rte_pktmbuf_free(packet->mbuf);
    else
        pipeline_drop(pipeline, packet->mbuf, DROP_NO_BUFFER);
}

void output_to_reserved(struct pipeline *pipeline, struct packet *packet, uint16_t number)
{
    if (packet->flags & PACKET_NEEDS_PADDING)
        output_pad(packet->mbuf);
    switch (number) {
    case PORT_IN_PORT:
        if (packet_in_port(packet) == PORT_CONTROLLER)
            send_to_controller(pipeline, packet);
        else
            output_enqueue(pipeline, packet_in_port(packet), packet->mbuf);
        break;
    case PORT_TABLE:
        pipeline_submit(pipeline, packet);
        break;
    case PORT_NORMAL:
        switch_normally(pipeline, packet);
        break;
    case PORT_CONTROLLER:
        send_to_controller(pipeline, packet);
        break;
    default:
        flood(pipeline, packet);
    }
}
