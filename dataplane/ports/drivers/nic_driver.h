/* Where a DPDK driver does not say what it can do, or does not do what it says. Each entry was read from the
 * driver's source in DPDK 22.11. docs/ports.md has the same table for users. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum nic_trait {
    NIC_HOLDS_NO_MBUFS = 1 << 0,       /* it copies frames at once, both ways */
    NIC_MAPS_POOL_ONCE = 1 << 1,       /* so its pool must not grow */
    NIC_STALLS_WITHOUT_MBUFS = 1 << 2, /* a place in its receive ring that it fails to refill stays empty */
    NIC_POWER_OF_TWO_QUEUES = 1 << 3,
    NIC_QUEUES_WITHOUT_RSS = 1 << 4, /* the other end spreads frames over them */
    NIC_TAGS_COUNT_IN_MTU = 1 << 5,
    NIC_REFUSES_MTU_LATE = 1 << 6,       /* only rte_eth_dev_set_mtu() on a running port tells */
    NIC_HAS_NO_FILTER = 1 << 7,          /* whenever it refuses promiscuous mode */
    NIC_IS_FILTERED_BY_HOST = 1 << 8,    /* a virtual function, whose host may ignore promiscuous mode */
    NIC_LINK_INTERRUPTS_LAG = 1 << 9,    /* while they are on, DPDK reads the link only when one comes */
    NIC_WATCHDOG_NEEDS_TIMERS = 1 << 10, /* and the driver reports some fatal faults only as statistics */
    NIC_NO_IPV6_TSO = 1 << 11,
    NIC_MISS_REACHES_SOFTWARE = 1 << 12, /* a transfer rule's jump to an empty group does */
    NIC_READS_TAGS_LOOSELY =
        1 << 13, /* `has_vlan` misses 802.1ad, and a mask on `has_more_vlan` spoils a rule */
    NIC_TWO_PRIORITIES_TIE =
        1 << 14, /* if it has only two, a deep rule in one ties with a shallow one in the other */
};

/* Zero stands for no limit beyond what the driver reports. */
struct nic_driver {
    const char *name;
    unsigned traits;
    uint16_t max_queues;
    uint16_t max_segments;
    uint8_t jumbo_mbufs;       /* how many times its ring's size a receive queue takes, with scatter */
    uint8_t jumbo_descriptors; /* that every frame takes then, however short it is */
    const char *flow_fault;    /* why it must be offered no rte_flow rule, not even to validate */
};

/* Never NULL. */
const struct nic_driver *nic_driver_find(const char *name);

static inline bool nic_driver_has(const struct nic_driver *driver, enum nic_trait trait)
{
    return driver->traits & trait;
}
