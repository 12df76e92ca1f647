/* A series for each node and link that a root knows, so that each can have an alert of its own. */
#pragma once

#include "lib/metrics.h"
#include "root/tracker.h"

void fault_metrics_write(struct tracker *tracker, struct metrics *metrics);
