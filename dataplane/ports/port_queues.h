/* Changing a port's queues while it forwards. For the control thread. */
#pragma once

#include "ports/workers/switch_port.h"

bool port_queues_set(struct switch_port *port, const struct queue_spec *spec, struct error *error);

/* Removes one queue, or with QUEUE_ID_ALL all of them and the port's limit. Frames that then have nowhere
 * to wait are counted in `control`, the control thread's pipeline. False if there is no such queue. */
bool port_queues_remove(struct switch_port *port, uint32_t id, struct pipeline *control);
