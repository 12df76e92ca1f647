/* Where frames enter the pipeline: from a port, or from a controller. A burst goes through it stage by
 * stage, so that the cache misses of its packets overlap. */
#pragma once

#include "pipeline/packet_in.h"

/* Takes over one to BURST frames that the port has received. */
void ingress_receive(struct pipeline *pipeline, struct port *port, struct rte_mbuf **frames, unsigned n);

/* Runs a copy of a controller's frame, which has at least an Ethernet header. Of `context`, it uses what
 * field_copy_context() copies. The actions have passed tables_resolve(). */
void ingress_packet_out(struct pipeline *pipeline, const uint8_t *frame, size_t size,
                        const struct flow_key *context, struct action_list actions);

/* The packet as it was when it went to the controller, parsed, with a key that is zero beyond its headers.
 * False if there are no mbufs for it. */
bool ingress_restore(struct pipeline *pipeline, const struct packet_in *packet_in, struct packet *packet);

/* Runs a copy of its frame: on from where it was paused, or else from the table that it had come to. */
void ingress_resume(struct pipeline *pipeline, const struct packet_in *packet_in);
