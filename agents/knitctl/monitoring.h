/* The commands that show a daemon's log and its metrics. */
#pragma once

#include "knitctl/invocation.h"

bool monitoring_log(struct invocation *invocation, struct error *error);
bool monitoring_metrics(struct invocation *invocation, struct error *error);
