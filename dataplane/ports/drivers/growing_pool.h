/* A pool of mbufs that can grow while threads use it. DPDK's own pools keep their free mbufs in a ring, whose
 * size is fixed, so this one keeps them on a stack. */
#pragma once

#include <rte_mempool.h>
#include <stdatomic.h>
#include <stdbool.h>

/* An eventfd, or -1. A pool writes it the first time that it runs out after growing_pool_has_run_out(). */
extern atomic_int growing_pool_doorbell;

/* NULL, with rte_errno set, if there is no memory for so many. */
struct rte_mempool *growing_pool_create(int numa_node, unsigned n_mbufs);
void growing_pool_destroy(struct rte_mempool *pool);

/* False, with rte_errno set, if there is no memory for them. */
bool growing_pool_add(struct rte_mempool *pool, unsigned n_mbufs);

/* Since the last call. */
bool growing_pool_has_run_out(struct rte_mempool *pool);

/* Of all pools, past and present. */
uint64_t growing_pool_count_shortages(void);
