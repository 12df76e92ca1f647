/* A virtual machine's virtio NIC, through vhost-user. */
#pragma once

#include "ports/drivers/device.h"

/* `socket` is PATH, PATH,server or PATH,client. The eventfd is written when the guest comes, goes or changes.
 */
struct device *device_vhost_open(const char *socket, unsigned n_threads, int link_changed,
                                 struct error *error);

/* If these are devargs for DPDK's vhost driver that ask for nothing which this device lacks, it stands in for
 * that. */
bool device_vhost_suits(const char *devargs);
struct device *device_vhost_open_devargs(const char *devargs, unsigned n_threads, int link_changed,
                                         struct error *error);
