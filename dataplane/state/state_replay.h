/* Reads a state file's bytes into a switch that is empty, has no keeper, and does not forward yet. */
#pragma once

#include "openflow/connection.h"

struct state_replay_outcome {
    size_t sound_size; /* without a torn end */
    size_t n_records;
};

/* After a failure the switch must not be started. */
bool state_replay(const uint8_t *file, size_t size, struct switch_state *state,
                  struct state_replay_outcome *outcome, struct error *error);
