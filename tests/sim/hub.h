/* A schedule for one shared segment: a root and some switches on a hub, which come and go at random. */
#pragma once

#include <stdint.h>

#include "lib/error.h"

/* At rest, each pair of running nodes must have one link on the root's map. */
bool hub_shake(uint64_t seed, uint64_t *n_steps, struct error *error);
