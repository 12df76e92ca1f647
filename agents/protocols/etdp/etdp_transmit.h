/* What a node transmits to each neighbour, and in which kind of message. A frame that wants an answer is
 * repeated until it has one. An answer needs none, since the asker repeats. */
#pragma once

#include "protocols/etdp/etdp_state.h"

void etdp_transmit_to_all(struct etdp *etdp, uint64_t now);

/* Stamps, counts and sends a frame that is otherwise complete. */
void etdp_transmit_frame(struct etdp *etdp, struct etdp_port *port, struct etdp_frame *frame, uint64_t now);

/* Whether only the parent can lead to a root, as at a leaf or v-leaf. */
bool etdp_transmit_is_dead_end(const struct etdp *etdp);
