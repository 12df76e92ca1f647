/* How much of DPDK's memory a switch takes at its start. knitd uses hugepages if this much is free, and
 * knitctl doctor asks for it. */
#pragma once

#include <stddef.h>

#define MIB ((size_t)1 << 20)

/* Descriptors in each queue, and so the most mbufs that it holds. */
#define DPDK_QUEUE_SIZE 1024
#define DPDK_MBUFS_PER_VIRTUAL_DEVICE 512
#define DPDK_MBUFS_PER_WORKER 1024 /* its cache, the buffers that it posts for Linux, and a burst */
#define DPDK_SPARE_MBUFS 1024      /* for copies, and frames on their way between threads */
#define DPDK_BYTES_PER_MBUF 2688   /* with its header and share of the ring */
#define DPDK_BYTES_PER_DEVICE (8 * MIB)

static inline unsigned dpdk_budget_mbufs(unsigned n_threads, unsigned n_nics, unsigned n_virtual_devices)
{
    return (n_threads + 1) * DPDK_MBUFS_PER_WORKER + DPDK_SPARE_MBUFS +
           n_nics * n_threads * 2 * DPDK_QUEUE_SIZE + n_virtual_devices * DPDK_MBUFS_PER_VIRTUAL_DEVICE;
}

static inline size_t dpdk_budget_bytes(unsigned n_mbufs, unsigned n_devices)
{
    return (size_t)n_mbufs * DPDK_BYTES_PER_MBUF + (n_devices + 1) * DPDK_BYTES_PER_DEVICE;
}
