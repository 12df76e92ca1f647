/* knitctl top: the daemon's counters as rates, again and again. */
#pragma once

#include "knitctl/invocation.h"

bool top_run(struct invocation *invocation, struct error *error);
