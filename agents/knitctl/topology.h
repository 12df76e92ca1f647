/* A root's map, and its changes. */
#pragma once

#include "knitctl/invocation.h"

bool topology_check_format(const char *name, struct error *error);
bool topology_run(struct invocation *invocation, struct error *error);
bool topology_follow(struct invocation *invocation, struct error *error);
