/* Opens the device that a port names, and closes many at once. */
#pragma once

#include "ports/drivers/device_dpdk.h"
#include "ports/workers/switch_port.h"

struct device_sources {
    struct link_monitor *links;
    const struct port_map *ports;
    struct dpdk_settings dpdk;
    uint8_t local_mac[ETH_ALEN]; /* for the LOCAL port's tap */
};

/* No Linux interface is opened for two ports, whatever names they know it by. */
struct device *port_devices_open(const struct device_sources *sources, const struct port_spec *spec,
                                 struct error *error);

/* Whether its interface has been renamed to what another port is waiting for. */
bool port_devices_is_wanted_elsewhere(const struct device_sources *sources, const struct switch_port *port);

/* For the end of the switch. The kernel makes each socket and tap wait for a grace period of its own, so
 * those are closed side by side. */
void port_devices_close_all(struct device **devices, unsigned n);
