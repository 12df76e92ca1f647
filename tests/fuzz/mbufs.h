/* Stands in for DPDK's start-up. Each mbuf of its pool is a block of the heap, so that ASan notices one that
 * is overrun, freed twice or used afterwards. Stopping fails if one has leaked. */
#pragma once

#include <stdint.h>

#define MBUFS_USUAL_LIMIT 4096

/* What new mbufs hold, until DPDK is next started. */
void mbufs_fill_with(uint8_t byte);

/* The pool runs out when this many are in use, until DPDK is next started. */
void mbufs_limit(unsigned count);
