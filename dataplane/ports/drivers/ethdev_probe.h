/* Finds the DPDK port that devargs name, and gives each to one owner. */
#pragma once

#include <rte_dev.h>
#include <stdint.h>

#include "lib/error.h"

/* Has DPDK probe the device if it does not know it. */
bool ethdev_probe_take(const char *devargs, uint16_t *id, struct error *error);

/* Once all of its ports are closed, the hardware is removed from DPDK, so that it can be probed again. */
void ethdev_probe_release(uint16_t id, struct rte_device *hardware);
