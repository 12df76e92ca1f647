/* One turn of the thread that writes the state file: it appends changes, and takes a rewrite further. */
#pragma once

#include "state/state_rewrite.h"

enum state_urgency {
    STATE_KEEP_FILE,
    STATE_REWRITE_IF_APPEND_FAILS,
    STATE_REWRITE_IN_STEPS, /* over many jobs, so that changes are stored meanwhile */
    STATE_REWRITE_NOW,
};

struct state_job {
    struct state_changes changes; /* are freed once they are stored */
    size_t reserve;               /* the room to keep after them */
    enum state_urgency urgency;
    uint64_t restored_ns;
    struct state_rewrite *rewrite; /* that is under way; each job passes it on to the next */

    struct state_job_outcome {
        bool is_stored;
        bool has_started_rewrite; /* from the file with this job's changes */
        bool has_rewritten;
        bool has_failed_to_rewrite;
        size_t sizes[STATE_ITEMS]; /* that the rewrite found */
        struct error error;        /* of the last step that failed */
    } outcome;
};

void state_job_run(struct state_job *job, struct state_file *file);
