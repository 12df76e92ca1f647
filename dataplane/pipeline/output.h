/* Outputs: to ports, which are gathered and sent at the end of the burst, and to the reserved ports. Each
 * takes over the packet. */
#pragma once

#include "pipeline/gso_frame.h"
#include "pipeline/packet_in.h"
#include "pipeline/pipeline.h"
#include "pipeline/work.h"

/* Sends what has been gathered. */
void output_flush(struct pipeline *pipeline);

/* Sorts what has been gathered by its packets' places. */
void output_restore_order(struct pipeline *pipeline);

/* Sends frames at once. The port is NULL if there is no such port. */
void output_send(struct pipeline *pipeline, struct port *port, struct rte_mbuf **frames, unsigned n);

/* NULL, counted as a drop, if there are no mbufs for it. */
struct rte_mbuf *output_copy_frame(struct pipeline *pipeline, const struct rte_mbuf *frame);

/* Counts frames as lost on their way out of a port, which is NULL if there is no such port. */
void output_count_drops(struct pipeline *pipeline, struct port *port, enum drop reason, unsigned n);

/* Counts and frees them. */
void output_drop(struct pipeline *pipeline, struct port *port, enum drop reason, struct rte_mbuf **frames,
                 unsigned n);

/* Not a chain, a joined frame, nor a driver's own tight buffer. */
static ALWAYS_INLINE bool output_can_pad(const struct rte_mbuf *frame)
{
    return !frame->next && rte_pktmbuf_tailroom(frame) >= ETH_ZLEN;
}

static ALWAYS_INLINE void output_pad(struct rte_mbuf *frame)
{
    unsigned missing = ETH_ZLEN - MIN(frame->pkt_len, ETH_ZLEN);
    uint8_t *end = rte_pktmbuf_mtod_offset(frame, uint8_t *, frame->data_len);

    memset(end, 0, sizeof(uint64_t));
    if (UNLIKELY(missing > sizeof(uint64_t)))
        memset(end, 0, missing);
    frame->data_len += missing;
    frame->pkt_len += missing;
}

/* `place` is that of the frame's packet. */
static ALWAYS_INLINE void output_enqueue(struct pipeline *pipeline, uint16_t port, struct rte_mbuf *frame,
                                         uint16_t place)
{
    unsigned n;

    if (UNLIKELY(pipeline->n_outputs == BURST))
        output_flush(pipeline);
    n = pipeline->n_outputs++;
    pipeline->output_ports[n] = port;
    pipeline->output_places[n] = place;
    pipeline->output_frames[n] = frame;
}

/* Makes the frame fit for any device. False if that has dropped the packet. */
bool output_prepare(struct pipeline *pipeline, struct packet *packet);

/* The rest of output_to_port(), for any frame. */
void output_prepare_and_enqueue(struct pipeline *pipeline, struct packet *packet, uint16_t port);

/* Never back to where it came from: that takes PORT_IN_PORT. */
static ALWAYS_INLINE void output_to_port(struct pipeline *pipeline, struct packet *packet, uint16_t port)
{
    if (UNLIKELY(port == packet_in_port(packet))) {
        pipeline_drop(pipeline, packet->mbuf, DROP_INGRESS_PORT);
        return;
    }
    if (packet->flags & PACKET_NEEDS_PREPARING) {
        if (UNLIKELY(!output_can_pad(packet->mbuf))) {
            output_prepare_and_enqueue(pipeline, packet, port);
            return;
        }
        output_pad(packet->mbuf);
    }
    output_enqueue(pipeline, port, packet->mbuf, packet->place);
}

/* Any but TABLE, which is the translator's. */
void output_to_reserved(struct pipeline *pipeline, struct packet *packet, uint16_t number,
                        struct delivery delivery);

/* Why the port sends nothing, if that is so. It is NULL if there is no such port. */
enum drop output_reason_not_to_send(const struct port *port);

/* Whether a packet sent to PORT_FLOOD or PORT_ALL, as `number` says, leaves by this port. */
bool output_floods_to(const struct port *port, const struct packet *packet, uint16_t number);

/* Where the learning switch sends the packet: a port, PORT_FLOOD, or 0 if no bridge may relay it. */
uint16_t output_find_station(const struct fabric *fabric, const struct packet *packet, uint32_t now);

/* Charges the work of one copy. Stops at the limit, since one flood of large frames could overflow the count.
 */
static inline void output_charge_copy(struct packet *packet)
{
    if (!work_is_spent(packet))
        packet->work += WORK_PER_COPY + packet->mbuf->pkt_len / WORK_BYTES_COPIED_PER_UNIT +
                        (gso_frame_size_on_wire(packet->mbuf).packets - 1) * WORK_PER_SEGMENT;
}
