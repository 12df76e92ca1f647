/* Puts one frame on a port's link: signed with that link's key, and in fragments if the link's MTU is small.
 *
 * Each end announces its MTU, but something between them may have a smaller one. So while long frames are
 * being sent, probes find out now and then which sizes get through. */
#pragma once

#include "protocols/etdp/etdp_state.h"

/* The frame is complete but for the sender's ID, port and addressing. */
void etdp_output_send(struct etdp *etdp, struct etdp_port *port, struct etdp_frame *frame, uint64_t now);

/* The largest payload that the link is believed to carry. */
uint16_t etdp_output_mtu(const struct etdp_port *port);

/* Takes a fragment. After the last one it returns the size of the frame in `port->path.pieces`; else 0. */
size_t etdp_output_join(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *fragment);

void etdp_output_take_probe(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *probe);
void etdp_output_settle(struct etdp *etdp, struct etdp_port *port, uint64_t now);

/* The neighbour has gone. */
void etdp_output_forget(struct etdp_port *port);
