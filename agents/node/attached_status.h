/* A node's addresses, its attached devices and LLDP's counters, for knitctl and the metrics. */
#pragma once

#include <jansson.h>

#include "lib/metrics.h"
#include "node/agent.h"

/* Adds to the answer to `knitctl agents`. */
void attached_status_describe(struct agent *agent, json_t *status);
void attached_status_write_metrics(struct agent *agent, struct metrics *metrics);

/* A list of text. */
json_t *attached_status_addresses(const struct ip_addresses *addresses);

/* The Unix time at which the device was last seen. */
json_int_t attached_status_last_seen_ms(const struct attached_device *device);

/* A copy of the node's list, of `count` devices. The caller frees it. */
struct attached_device *attached_status_copy(struct agent *agent, unsigned *count,
                                             struct ip_addresses *own_addresses);
