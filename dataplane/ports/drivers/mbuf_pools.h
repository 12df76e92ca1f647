/* The pools of mbufs: one on each NUMA node that has a worker or a NIC. They grow with the ports, and when
 * they run out, and never shrink. All functions are for the control thread.
 *
 * A NIC keeps the mbufs that it has sent until it reuses their places in its ring, and those may have come
 * from any pool. So every pool has room for all transmit rings, besides the receive rings of its own node. */
#pragma once

#include <rte_mempool.h>

#include "lib/error.h"

/* What a device's rings can hold. */
struct pool_claim {
    int numa_node;
    unsigned n_receiving;
    unsigned n_sending;
    bool
        is_fixed; /* its driver maps a pool's memory just once, so it needs one of its own that never grows */
    struct rte_mempool *pool; /* for its receive queues; NULL until the claim is granted */
};

/* Returns the first pool. `n_needed` is what each pool needs with no device at all. */
struct rte_mempool *mbuf_pools_start(int numa_node, unsigned n_mbufs, unsigned n_needed, struct error *error);
void mbuf_pools_stop(void);

/* The first pool stands in for that of a node without memory. NULL before the start. */
struct rte_mempool *mbuf_pools_for_node(int numa_node);

/* Grows the pools for it. */
bool mbuf_pools_claim(struct pool_claim *claim, struct error *error);
void mbuf_pools_release(struct pool_claim *claim);

/* Whether later devices have made a fixed pool too small, so that its device has to claim again. */
bool mbuf_pools_is_outgrown(const struct pool_claim *claim);

/* The eventfd is written when a pool runs out, and not again until mbuf_pools_relieve() has been called. */
void mbuf_pools_watch(int doorbell);

/* Logs the pools that have run out, and grows them within their limit. */
void mbuf_pools_relieve(void);

/* The requests for mbufs that no pool could meet. */
uint64_t mbuf_pools_count_shortages(void);
