/* A port's BFD session, and what it means for the port.
 *
 * A port that demands BFD is live only while its session is up. Any other gets a session when its neighbour
 * runs BFD, and depends on it from the moment that it has come up until the port next loses carrier. A
 * session that the peer has shut down holds no port down. */
#pragma once

#include "node/node_state.h"

/* Tells the engines whether the port is live. */
void liveness_judge(struct node_port *port, uint64_t now);

/* The port is new, or has gone up or down. */
void liveness_reset(struct node_port *port, uint64_t now);

/* The port is about to be removed. Tells the peer that the session ends on purpose. */
void liveness_leave(struct node_port *port, uint64_t now);

void liveness_receive_bfd(struct node_port *port, const uint8_t *frame, size_t size, uint64_t now);

/* On a port with IPv6 addresses, the frame is one of neighbour discovery. */
void liveness_receive_arp(struct node_port *port, const uint8_t *frame, size_t size);

/* Returns the next deadline. */
uint64_t liveness_run(struct node_port *port, bool has_stalled, uint64_t now);
