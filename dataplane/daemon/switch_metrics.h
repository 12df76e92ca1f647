/* knitd's metrics. A scrape reads counters that are kept anyway: it visits no flow and stops no thread. */
#pragma once

#include "lib/metrics_server.h"

/* A source, whose context is a struct command_context. */
void switch_metrics_write(void *context, struct metrics *metrics);
