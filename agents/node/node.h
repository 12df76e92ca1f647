/* The engines of one node, joined by one liveness for each port: carrier, administrative state and BFD. Like
 * them it does no I/O, so knitd, knit-agent, knit-root and the simulator all run this. */
#pragma once

#include "node/node_state.h"

void node_init(struct node *node, const struct node_settings *settings, const struct node_host *host);

/* Its ports must have been removed, or be about to be freed. */
void node_release(struct node *node);

struct claim node_claim(const struct node_settings *settings, const struct node_port_settings *port);

/* The caller owns the port, which starts down. */
void node_add_port(struct node *node, struct node_port *port, const struct node_port_settings *settings,
                   uint64_t now);

/* The port is about to be removed. Tells its peers that it goes on purpose. */
void node_leave(struct node_port *port, uint64_t now);

void node_remove_port(struct node_port *port, uint64_t now);
void node_set_mac(struct node_port *port, uint64_t mac);

void node_set_mtu(struct node_port *port, unsigned mtu);

/* Undraining also ends the drain of a neighbour that has gone. */
void node_set_drained(struct node_port *port, bool is_drained);

/* These start and stop HDDP on the whole node, and on one port. */
void node_set_hddp(struct node *node, bool runs_hddp, uint64_t now);
void node_skip_hddp(struct node_port *port, bool skips_hddp, uint64_t now);

/* Up means that it has carrier and has not been set down. */
void node_set_up(struct node_port *port, bool is_up, uint64_t now);

void node_receive(struct node_port *port, const uint8_t *frame, size_t size, uint64_t now);

/* Call it after each batch of the above, and at the deadline that it returns. */
uint64_t node_run(struct node *node, uint64_t now);
