/* Outputs: to a port's queue, which is sent at the end of the burst, and to the reserved ports. Each
 * takes over the packet. */
#pragma once

#include "pipeline/pipeline.h"

/* Sends what is queued for every port. */
void output_flush(struct pipeline *pipeline);

/* NULL, counted as a drop, if there are no mbufs for it. */
struct rte_mbuf *output_copy_frame(struct pipeline *pipeline, const struct rte_mbuf *frame);

void output_pad(struct rte_mbuf *frame);

static ALWAYS_INLINE void output_enqueue(struct pipeline *pipeline, struct port *port, struct rte_mbuf *frame)
{
    struct port_lane *lane = &port->lanes[pipeline->lane];
    unsigned n = lane->n_queued;

    if (UNLIKELY(n == 0)) {
        lane->next_with_queue = pipeline->ports_with_queue;
        pipeline->ports_with_queue = port;
    }
    lane->queue[n] = frame;
    lane->n_queued = n + 1;
    if (UNLIKELY(n + 1 == BURST))
        output_flush(pipeline);
}

/* Never back to where it came from: that takes PORT_IN_PORT. */
static ALWAYS_INLINE void output_to_port(struct pipeline *pipeline, struct packet *packet, uint16_t number)
{
    struct port *port = port_map_find(pipeline->ports, number);

    if (UNLIKELY(!port || number == packet_in_port(packet))) {
        pipeline_drop(pipeline, packet->mbuf, port ? DROP_INGRESS_PORT : DROP_NO_SUCH_PORT);
        return;
    }
    if (UNLIKELY(packet->flags & PACKET_NEEDS_PADDING))
        output_pad(packet->mbuf);
    output_enqueue(pipeline, port, packet->mbuf);
}

void output_to_reserved(struct pipeline *pipeline, struct packet *packet, uint16_t number);
