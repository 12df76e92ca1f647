/* A DPDK port, as the files that run it share it. */
#pragma once

#include <rte_ethdev.h>

#include <knit/dpdk_budget.h>

#include "ports/drivers/device.h"
#include "ports/drivers/mbuf_pools.h"
#include "ports/drivers/nic_driver.h"

struct dpdk_settings {
    unsigned n_threads;  /* a device with RSS gets a pair of queues for each */
    unsigned mtu;        /* or as much of it as the device can do */
    int link_changed;    /* an eventfd, written when a device has news of its link or its health */
    bool wants_marks;    /* from rte_flow rules */
    bool wants_offloads; /* checksums and TSO, even where they cost a driver its fastest transmit path */
};

struct ethdev {
    struct device device;
    uint16_t id;
    const struct nic_driver *driver;
    struct rte_device *hardware;
    bool is_virtual;
    bool is_memif;
    uint64_t transmit_offloads;
    unsigned max_tso_segments;
    struct pool_claim claim;
    struct rte_mempool *large_buffers; /* for a driver that must not be given chains */
};
