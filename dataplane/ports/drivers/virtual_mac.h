/* Addresses for virtual devices, which stay the same from one start to the next. Their drivers make up the
 * same ones in every process, or new ones at each start, and the datapath ID comes from the lowest port's. */
#pragma once

#include <linux/if_ether.h>
#include <stdint.h>

/* Replaces a made-up `mac` with one that follows from this machine and from the socket, file or interface
 * that the device is attached to. Any other stays as it is. The arguments may be NULL. */
void virtual_mac_choose(const char *driver, const char *arguments, uint8_t mac[ETH_ALEN]);

/* The same as for DPDK's vhost driver on that socket. */
void virtual_mac_for_vhost(const char *path, uint8_t mac[ETH_ALEN]);
void virtual_mac_for_tap(const char *name, uint8_t mac[ETH_ALEN]);
void virtual_mac_for_local_port(uint64_t dpid, uint8_t mac[ETH_ALEN]);
