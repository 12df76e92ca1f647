/* A thread that writes the state file, one job at a time, so that a slow disk holds up no other channel and
 * no failover. The file and the job are the thread's from the job's start until it is collected. */
#pragma once

#include <event2/event.h>

#include "state/state_job.h"

struct state_writer;

/* The loop calls `on_done` when there may be a job to collect. */
struct state_writer *state_writer_start(struct event_base *loop, struct state_file *file,
                                        void (*on_done)(void *context), void *context, struct error *error);

/* It has no job. */
void state_writer_stop(struct state_writer *writer);

void state_writer_begin(struct state_writer *writer, struct state_job *job);

/* False if no job is done, and it need not wait. */
bool state_writer_collect(struct state_writer *writer, bool waits);
