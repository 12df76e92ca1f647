/* The model's bursts. Like a NIC it fills its receive rings at the start, and frees a sent mbuf only when it
 * needs its place again. */
#include <rte_jhash.h>
#include <rte_net.h>
#include <stdlib.h>

#include "model_port.h"

#define WIRE_BURST 32
#define LEAST_WIRE_SIZE (RTE_ETHER_MIN_LEN - RTE_ETHER_CRC_LEN)
#define MAX_HOARD (1 << 20)
#define FLOW_OFFSET 26 /* of an untagged IPv4 frame's addresses and ports */
#define FLOW_SIZE 12

static struct rte_mbuf *hoard[MAX_HOARD];
static unsigned n_hoarded;

void model_rings_emit(uint16_t id, struct rte_mbuf *frame)
{
    const struct model_port *port = model_port_at(id);
    const unsigned missing = LEAST_WIRE_SIZE - RTE_MIN(frame->pkt_len, (unsigned)LEAST_WIRE_SIZE);

    memset(rte_pktmbuf_append(frame, missing), 0, missing);
    if (!port->is_started || model_has(model_panel->ports_down, id) ||
        port->wire.tx_pkt_burst(port->wire.txq.data[0], &frame, 1) != 1)
        rte_pktmbuf_free(frame);
}

static bool passes_filters(struct model_port *port, const struct rte_mbuf *frame)
{
    const struct rte_ether_addr *destination = rte_pktmbuf_mtod(frame, const struct rte_ether_addr *);
    const unsigned room_for_tags =
        model_quirk(MTU_LEAVES_NO_ROOM_FOR_TAGS) ? RTE_VLAN_HLEN : 2 * RTE_VLAN_HLEN;
    struct rte_ether_addr own;

    if (port->is_deaf || frame->pkt_len > port->mtu + RTE_ETHER_HDR_LEN + room_for_tags)
        return false;
    if (rte_is_multicast_ether_addr(destination))
        return port->takes_multicast || rte_is_broadcast_ether_addr(destination);
    return port->is_promiscuous ||
           (rte_eth_macaddr_get(port->id, &own) == 0 && rte_is_same_ether_addr(destination, &own));
}

static void spread(struct model_port *port, struct rte_mbuf *frame)
{
    const bool is_ipv4 =
        rte_pktmbuf_mtod(frame, struct rte_ether_hdr *)->ether_type == RTE_BE16(RTE_ETHER_TYPE_IPV4);
    const bool spreads = port->conf.rxmode.mq_mode == RTE_ETH_MQ_RX_RSS || !model_profile->hashes;
    uint32_t flow[FLOW_SIZE / sizeof(uint32_t)] = {0};
    struct model_queue *queue;

    if (is_ipv4 && frame->data_len >= FLOW_OFFSET + FLOW_SIZE)
        memcpy(flow, rte_pktmbuf_mtod_offset(frame, void *, FLOW_OFFSET), FLOW_SIZE);
    frame->hash.rss = rte_jhash_32b(flow, RTE_DIM(flow), 0);
    frame->ol_flags &= port->delivers_marks ? RTE_MBUF_F_RX_FDIR | RTE_MBUF_F_RX_FDIR_ID : 0;
    frame->ol_flags |= port->conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_RSS_HASH ? RTE_MBUF_F_RX_RSS_HASH : 0;
    queue = &port->receiving[spreads ? frame->hash.rss % port->n_receive_queues : 0];
    queue->backlog[queue->n_waiting++] = frame; /* there is room for the whole pool of the wire */
}

static void read_wire(struct model_port *port)
{
    struct rte_mbuf *frames[WIRE_BURST];
    unsigned n = 0;

    if (rte_mempool_avail_count(model_wire_pool) > 4 * WIRE_BURST)
        n = port->wire.rx_pkt_burst(port->wire.rxq.data[0], frames, WIRE_BURST);
    for (unsigned i = 0; i < n; i++) {
        if (port->is_dead || !passes_filters(port, frames[i]))
            rte_pktmbuf_free(frames[i]);
        else if (model_frame_run(&model_rules, port->id, frames[i]))
            spread(port, frames[i]);
    }
}

/* Into the switch's own mbufs. */
static struct rte_mbuf *deliver(struct model_queue *queue, const struct rte_mbuf *frame)
{
    const bool has_slots =
        queue->n_lost_slots < 64; /* fewer than its ring's size, to spare a test the frames */
    struct rte_mbuf *copy = has_slots ? rte_pktmbuf_copy(frame, queue->pool, 0, UINT32_MAX) : NULL;

    if (model_quirk(REGISTERS_POOL) && queue->pool->nb_mem_chunks != queue->n_pool_chunks)
        model_misuse("a receive queue's pool has memory that the NIC has not registered");
    if (copy)
        return copy;
    queue->n_lost_slots += model_quirk(LOSES_UNFILLED_SLOTS);
    queue->port->counts.rx_nombuf += has_slots;
    queue->port->counts.imissed++;
    return NULL;
}

static void follow_hoarding(struct rte_mempool *pool, bool hoards)
{
    while (hoards && n_hoarded < MAX_HOARD && (hoard[n_hoarded] = rte_pktmbuf_alloc(pool)))
        n_hoarded++;
    while (!hoards && n_hoarded > 0)
        rte_pktmbuf_free(hoard[--n_hoarded]);
}

static uint16_t receive(void *context, struct rte_mbuf **frames, uint16_t room)
{
    struct model_queue *queue = context;
    unsigned n_taken = 0;
    uint16_t n = 0;

    pthread_mutex_lock(&model_lock);
    if (!queue->port->is_started)
        model_misuse("a stopped port is polled");
    model_port_tend(queue->port);
    follow_hoarding(queue->pool, model_panel->hoards);
    read_wire(queue->port);
    for (; n_taken < RTE_MIN(room, queue->n_waiting); n_taken++) {
        frames[n] = deliver(queue, queue->backlog[n_taken]);
        n += frames[n] != NULL;
    }
    rte_pktmbuf_free_bulk(queue->backlog, n_taken);
    queue->n_waiting -= n_taken;
    memmove(queue->backlog, queue->backlog + n_taken, queue->n_waiting * sizeof(struct rte_mbuf *));
    pthread_mutex_unlock(&model_lock);
    return n;
}

static void hold(struct model_queue *queue, struct rte_mbuf *frame)
{
    for (struct rte_mbuf *next; frame; frame = next) {
        next = frame->next;
        if (queue->n_held == queue->size)
            rte_pktmbuf_free_seg(queue->held[queue->next]);
        else
            queue->n_held++;
        queue->held[queue->next] = frame;
        queue->next = (queue->next + 1) % queue->size;
    }
}

static uint16_t transmit(void *context, struct rte_mbuf **frames, uint16_t n)
{
    struct model_queue *queue = context;
    uint16_t n_taken = 0;

    pthread_mutex_lock(&model_lock);
    if (!queue->port->is_started)
        model_misuse("a stopped port is given frames");
    for (; n_taken < n && !queue->is_hung && !queue->port->is_dead; n_taken++) {
        struct rte_mbuf *frame = frames[n_taken];

        queue->is_hung = model_quirk(HANGS_ON_RUNTS) && frame->pkt_len < 17;
        if (model_quirk(REFUSES_RUNTS) && frame->pkt_len <= 18) {
            queue->port->counts.oerrors++;
            break;
        }
        if (!queue->is_hung)
            model_offloads_send(queue->port, frame);
        hold(queue, frame);
    }
    pthread_mutex_unlock(&model_lock);
    return n_taken;
}

static uint16_t prepare(void *context, struct rte_mbuf **frames, uint16_t n)
{
    uint16_t n_good = 0;

    while (n_good < n && (!model_quirk(NEEDS_PREPARE) || rte_net_intel_cksum_prepare(frames[n_good]) == 0))
        n_good++;
    return n_good;
}

static void *open_queue(struct model_port *port, struct model_queue *queue)
{
    queue->port = port;
    queue->held = calloc(queue->size, sizeof(struct rte_mbuf *));
    return queue;
}

int model_rings_start(struct model_port *port)
{
    struct rte_eth_fp_ops *ops = &rte_eth_fp_ops[port->id];

    for (unsigned i = 0; i < port->n_transmit_queues; i++)
        port->send_contexts[i] = open_queue(port, &port->sending[i]);
    for (unsigned i = 0; i < port->n_receive_queues; i++) {
        struct model_queue *queue = port->receive_contexts[i] = open_queue(port, &port->receiving[i]);

        if (rte_pktmbuf_alloc_bulk(queue->pool, queue->held, queue->size) != 0) {
            model_rings_stop(port);
            return -ENOMEM;
        }
        queue->n_held = queue->size;
        queue->n_pool_chunks = queue->pool->nb_mem_chunks;
    }
    ops->rx_pkt_burst = receive;
    ops->tx_pkt_burst = transmit;
    ops->tx_pkt_prepare = prepare;
    ops->rxq.data = port->receive_contexts;
    ops->txq.data = port->send_contexts;
    return 0;
}

static void close_queue(struct model_queue *queue)
{
    for (unsigned i = 0; i < queue->n_held; i++)
        rte_pktmbuf_free_seg(queue->held[i]);
    rte_pktmbuf_free_bulk(queue->backlog, queue->n_waiting);
    free(queue->held);
    queue->held = NULL;
    queue->n_held = queue->next = queue->n_waiting = queue->n_lost_slots = 0;
    queue->is_hung = false;
}

void model_rings_stop(struct model_port *port)
{
    follow_hoarding(NULL, false);
    for (unsigned i = 0; i < MODEL_MAX_QUEUES; i++) {
        close_queue(&port->receiving[i]);
        close_queue(&port->sending[i]);
    }
}
