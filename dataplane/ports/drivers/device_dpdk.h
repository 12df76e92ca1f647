/* Any Ethernet device that DPDK has a driver for. */
#pragma once

#include "ports/drivers/ethdev.h"

struct device *device_dpdk_open(const char *devargs, const struct dpdk_settings *settings,
                                struct error *error);

bool device_dpdk_is(const struct device *device);

static inline const struct ethdev *device_dpdk_ethdev(const struct device *device)
{
    return (const struct ethdev *)device;
}
