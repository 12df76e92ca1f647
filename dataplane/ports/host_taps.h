/* What the host sees of the taps that the switch makes, the LOCAL port's above all. */
#pragma once

#include "ports/workers/switch_port.h"

/* As in Open vSwitch, the lowest burnt-in address among the ports, so that the host can move its IP address
 * from a NIC to the switch unnoticed. A port through which the host still receives does not count, or the
 * host would get every frame twice. Without one, the address follows from the datapath ID. */
void host_taps_choose_local_mac(const struct port_list *ports, uint64_t dpid, uint8_t mac[ETH_ALEN]);

/* Gives the LOCAL port the least MTU of the others, whenever that has changed from `*last`. An MTU that the
 * host has set stays until then. */
void host_taps_follow_mtu(const struct port_map *ports, struct link_monitor *links, unsigned *last);

/* For the end of the switch. Only the taps that the host is using outlast it: those with an IP address, and
 * the LOCAL port's if it is up. */
void host_taps_drop_unused(const struct port_list *ports);
