/* Asks a NIC to finish a GSO frame: to cut it up, or only to complete its checksum. */
#pragma once

#include "pipeline/gso_frame.h"

/* Whether DPDK's flags can describe it, and its headers agree with its length. A NIC may hang on any other.
 */
bool transmit_offload_can_describe(const struct rte_mbuf *frame, const struct gso_frame_layout *layout);

/* Makes such a frame one with DPDK's flags. `sums_ipv4` asks for each segment's IPv4 checksum too. */
void transmit_offload_describe(struct rte_mbuf *frame, bool sums_ipv4);
