/* Passes routed messages on, and delivers those that have arrived. */
#pragma once

#include "protocols/etdp/etdp_state.h"

/* For tenants: starts a routed message on its way. */
void etdp_carrier_send(struct etdp *etdp, struct etdp_routed_message *routed, uint64_t now);

/* The body of a frame from the neighbour on that port. */
void etdp_carrier_receive(struct etdp *etdp, const struct etdp_port *port, struct reader body, uint64_t now);
