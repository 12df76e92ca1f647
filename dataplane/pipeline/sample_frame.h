/* A frame made to order, for explaining what the tables would do with it. */
#pragma once

#include "base/match.h"
#include "pipeline/packet.h"

/* A packet, parsed, with the match's values, zeros in other fields, and a TTL of 64. It has no IPv6
 * extension headers. False if there is no mbuf for it. */
bool sample_frame_create(struct rte_mempool *pool, const struct match *match, struct packet *packet);
