/* Replaces the state file with one that has no obsolete records. It reads the file and not the tables, so it
 * needs nothing of the control thread. Between its steps the file may be appended to; those blocks are copied
 * last. */
#pragma once

#include "state/state_file.h"
#include "state/state_usage.h"

#define STATE_REWRITE_STEP ((size_t)128 << 10) /* about the bytes that a step reads */

enum state_rewrite_progress {
    STATE_REWRITE_GOES_ON,
    STATE_REWRITE_DONE,
    STATE_REWRITE_FAILED,
};

struct state_rewrite;

/* The new file also gets `changes`, unless that is NULL; then nothing may be appended meanwhile. It leaves
 * out the flows that had expired at `restored_ns`, by the calendar. NULL if there is no memory. */
struct state_rewrite *state_rewrite_start(struct state_file *file, const struct state_changes *changes,
                                          uint64_t restored_ns);
enum state_rewrite_progress state_rewrite_step(struct state_rewrite *rewrite, struct error *error);

/* Call when a block is appended to the file meanwhile, with the format that it needs. */
void state_rewrite_expect(struct state_rewrite *rewrite, enum state_format format);

/* What the records in force took when it started, once it is done. */
void state_rewrite_get_sizes(const struct state_rewrite *rewrite, size_t sizes[STATE_ITEMS]);

/* Unless it is done, the file stays as it is. It takes NULL. */
void state_rewrite_stop(struct state_rewrite *rewrite);
