/* Where frames enter the pipeline: from a port, or from a controller. A burst goes through it stage by
 * stage, so that the cache misses of its packets overlap. */
#pragma once

#include "pipeline/packet_in.h"

/* Takes over one to BURST frames that the port has received. */
void ingress_receive(struct pipeline *pipeline, struct port *port, struct rte_mbuf **frames, unsigned n);

/* Takes over a controller's frame, which has at least an Ethernet header. */
void ingress_packet_out(struct pipeline *pipeline, struct rte_mbuf *frame, uint16_t in_port,
                        struct action_list actions);

/* The packet as it was when it went to the controller, parsed, with a key that is zero beyond its headers.
 * False if there are no mbufs for it. */
bool ingress_restore(struct pipeline *pipeline, const struct packet_in *packet_in, struct packet *packet);

/* Takes over a restored packet, and looks it up again in the table that it had come to. */
void ingress_resume(struct pipeline *pipeline, const struct packet *packet);
