/* Decides what the changes of a registry mean: what is dead, what is only cut off, and what is no fault.
 * docs/faults.md has the rules. No I/O. */
#pragma once

#include "root/registry.h"

/* One failure arrives as several maps, and a repair undoes some losses. So a change waits for this long. */
#define DIAGNOSIS_SETTLE_MS 200

/* Returns the monotonic time at which to run it again even if the map stays as it is, or CLOCK_NEVER. */
uint64_t diagnosis_run(struct registry *registry, const char *root_id, struct registry_time now);

/* For each map that has been observed. What is new counts at once, so that it is missed however soon it
 * fails. Only a device without an agent waits for the diagnosis, since it may be a node that eTDP is about to
 * find. */
void diagnosis_welcome_new(struct registry *registry, struct registry_time now);
