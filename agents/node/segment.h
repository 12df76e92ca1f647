/* Segments that several nodes share, such as an unmanaged switch. eTDP and BFD know only point-to-point
 * links, so on such a segment the node makes a port for each neighbour, and addresses its frames.
 *
 * A port that hears a second sender calls the roll. It is shared once two nodes have answered one call, or
 * one that has found the segment to be shared. A recorded frame is no answer, so it changes nothing. The real
 * port then has no neighbour, and its requests only tell the other nodes that it is there. */
#pragma once

#include "node/node_state.h"

#define SEGMENT_MAX_NEIGHBOURS 32

/* Every node hears every session, so the load grows with the square of the nodes. */
#define SEGMENT_LEAST_BFD_INTERVAL_US 100000

/* The port is new, is about to go, or has gone up or down. */
void segment_reset(struct node_port *port, uint64_t now);

/* What a roll call does when it finds several nodes. */
void segment_share(struct node_port *port, uint64_t now);

/* The port that a sound eTDP frame is for. NULL if it is for another node, or has been dealt with. */
struct node_port *segment_sort_etdp(struct node_port *port, const struct etdp_frame *frame, uint64_t now);

/* The same for any BFD frame. */
struct node_port *segment_sort_bfd(struct node_port *port, const uint8_t *frame, size_t size);

/* Runs the neighbours' sessions, and returns the next deadline. */
uint64_t segment_run(struct node_port *port, bool has_stalled, uint64_t now);
