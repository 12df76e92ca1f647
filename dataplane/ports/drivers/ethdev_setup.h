/* Configures and starts a DPDK port, with as much of what is asked as its driver can do. */
#pragma once

#include "ports/drivers/ethdev.h"

/* Takes an ethdev that has its ID, and fills in the rest. What it had to do without goes into the device's
 * `limits`. Whatever the outcome, the caller closes the port, and then calls ethdev_setup_release(). */
bool ethdev_setup_start(struct ethdev *ethdev, const char *devargs, const struct dpdk_settings *settings,
                        struct error *error);
void ethdev_setup_release(struct ethdev *ethdev);
