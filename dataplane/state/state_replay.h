/* Reads a state file's bytes into a switch that is empty, has no store, and does not forward yet. */
#pragma once

#include "openflow/server/connection.h"
#include "state/state_usage.h"

struct state_replay_outcome {
    size_t sound_size; /* without a torn end */
    uint64_t began_ns; /* by the calendar; flows that had expired by then are left out */
    struct state_usage usage;
};

/* After a failure the switch must not be started. */
bool state_replay(const uint8_t *file, size_t size, struct switch_state *state,
                  struct state_replay_outcome *outcome, struct error *error);
