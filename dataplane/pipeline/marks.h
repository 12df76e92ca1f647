/* A NIC that has looked a frame up in table 0 says so with a mark. */
#pragma once

#include "pipeline/pipeline.h"

/* Runs the rules of those of the burst's packets whose marks still hold, and returns how many are left. */
unsigned marks_follow(struct pipeline *pipeline, const struct mark_table *marks, unsigned n);
