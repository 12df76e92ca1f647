/* What stands in for OpenFlow: a switch writes a known sequence, and its root sends it back. */
#pragma once

#include "world.h"

/* A root's `on_stream`. */
bool traffic_echo(void *context, struct etdp_stream *stream);

/* Each running switch opens a stream if it has none, and writes up to that many bytes more. */
void traffic_write(struct world *world, unsigned most_bytes);

/* Whether the node has a stream, and all that it wrote there has come back. */
bool traffic_is_answered(const struct sim_node *node);
