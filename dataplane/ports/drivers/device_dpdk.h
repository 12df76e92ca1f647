/* Any Ethernet device that DPDK has a driver for. */
#pragma once

#include <knit/dpdk_budget.h>

#include "ports/drivers/device.h"

struct dpdk_settings {
    struct rte_mempool *pool; /* NULL if each device is to get its own */
    unsigned n_threads;       /* a device with RSS gets a pair of queues for each */
    unsigned mtu;             /* or as much of it as the device can do */
    int link_changed;         /* an eventfd, written when a device that has link interrupts gets one */
    bool wants_marks;         /* from rte_flow rules */
};

struct dpdk_link {
    bool has_carrier;
    uint32_t speed_mbps;
};

struct device *device_dpdk_open(const char *devargs, const struct dpdk_settings *settings,
                                struct error *error);
void device_dpdk_read_link(const struct device *device, struct dpdk_link *link);
void device_dpdk_read_mac(const struct device *device, uint8_t mac[ETH_ALEN]);

/* For another thread. False while the link is being set up or down, which can take seconds. */
bool device_dpdk_try_read_link(struct device *device, struct dpdk_link *link);

/* Its number as an ethdev. */
uint16_t device_dpdk_id(const struct device *device);

/* Where the driver can do that. */
void device_dpdk_set_link(struct device *device, bool up);
