/* What a root's metrics have beyond a node's. */
#pragma once

#include "lib/metrics.h"
#include "root/surveyor.h"

/* For the main thread. The surveyor may be NULL. */
void root_metrics_write(struct agent *agent, const struct event_publisher *publisher,
                        const struct surveyor *surveyor, struct metrics *metrics);
