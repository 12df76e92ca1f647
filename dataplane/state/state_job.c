#include "state/state_job.h"

#define PACE 4 /* a rewrite reads at least this many bytes for each that is appended, so that it ends */

static void stop_rewrite(struct state_job *job)
{
    state_rewrite_stop(job->rewrite);
    job->rewrite = NULL;
}

static bool append(struct state_job *job, struct state_file *file)
{
    if (job->changes.size == 0)
        return true;
    state_file_reserve(file, STATE_BLOCK_HEADER_SIZE + job->changes.size + job->reserve);
    if (job->rewrite)
        state_rewrite_expect(job->rewrite, job->changes.format);
    return state_file_append(file, &job->changes, &job->outcome.error);
}

static enum state_rewrite_progress rewrite(struct state_job *job, struct state_file *file)
{
    struct state_job_outcome *outcome = &job->outcome;
    enum state_rewrite_progress progress = STATE_REWRITE_GOES_ON;
    size_t n_steps = 1 + PACE * job->changes.size / STATE_REWRITE_STEP;

    if (!job->rewrite) {
        job->rewrite = state_rewrite_start(file, outcome->is_stored ? NULL : &job->changes, job->restored_ns);
        outcome->has_started_rewrite = true;
    }
    if (!job->rewrite) {
        error_format(&outcome->error, "memory is short; delete rules, or raise the limit");
        return STATE_REWRITE_FAILED;
    }
    if (job->urgency == STATE_REWRITE_NOW || !outcome->is_stored)
        n_steps = SIZE_MAX;
    /* Without its reserve the file might not take the next deletion. */
    for (size_t i = 0; progress == STATE_REWRITE_GOES_ON && (i < n_steps || file->has_lent_reserve); i++)
        progress = state_rewrite_step(job->rewrite, &outcome->error);
    if (progress == STATE_REWRITE_DONE)
        state_rewrite_get_sizes(job->rewrite, outcome->sizes);
    if (progress != STATE_REWRITE_GOES_ON)
        stop_rewrite(job);
    return progress;
}

void state_job_run(struct state_job *job, struct state_file *file)
{
    struct state_job_outcome *outcome = &job->outcome;

    *outcome = (struct state_job_outcome){0};
    outcome->is_stored = !file->is_sealed && append(job, file);
    /* One that is under way lacks these changes, and one that starts now leaves out more. */
    if (!outcome->is_stored || job->urgency != STATE_REWRITE_IN_STEPS)
        stop_rewrite(job);
    if (job->urgency >= (outcome->is_stored ? STATE_REWRITE_IN_STEPS : STATE_REWRITE_IF_APPEND_FAILS) ||
        file->is_sealed) {
        enum state_rewrite_progress progress = rewrite(job, file);

        outcome->has_rewritten = progress == STATE_REWRITE_DONE;
        outcome->has_failed_to_rewrite = progress == STATE_REWRITE_FAILED;
        outcome->is_stored |= outcome->has_rewritten;
    }
    if (outcome->is_stored)
        state_changes_clear(&job->changes);
    state_file_reserve(file, job->reserve);
}
