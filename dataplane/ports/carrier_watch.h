/* A thread that follows each port's carrier, and alone sets and clears PORT_FAULT_CARRIER. It never waits for
 * the control thread, which calls these functions. */
#pragma once

#include "ports/workers/switch_port.h"

struct carrier_watch;

struct carrier_watch *carrier_watch_start(struct error *error);

/* An eventfd for devices' news of their links. */
int carrier_watch_doorbell(const struct carrier_watch *watch);

/* Adds a port that has a device, or reads its carrier again. The fault is up to date when this returns. */
void carrier_watch_check(struct carrier_watch *watch, struct switch_port *port);

/* Before the port's device is closed. The port is left without carrier. */
void carrier_watch_remove(struct carrier_watch *watch, struct switch_port *port);

/* Ports can still be removed afterwards. */
void carrier_watch_stop(struct carrier_watch *watch);
void carrier_watch_destroy(struct carrier_watch *watch);
