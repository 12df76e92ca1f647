/* How a worker receives from a port and sends on it. */
#pragma once

#include "ports/workers/switch_port.h"

/* Runs a burst from one of the device's queues through the pipeline, and returns its size. */
unsigned port_io_receive(struct switch_port *port, unsigned queue, struct intake *intake,
                         struct pipeline *pipeline);

/* For worker 0, which runs all shapers: sends a burst of the waiting frames that are due. Returns the
 * nanoseconds until more are, or SHAPER_IDLE. */
uint64_t port_io_send_due(struct switch_port *port, struct pipeline *pipeline);

/* Every switch port's `transmit` function. */
void port_io_transmit(struct port *port, struct pipeline *pipeline, struct rte_mbuf **frames, unsigned n);
