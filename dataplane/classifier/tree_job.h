/* Builds a tree in a thread of its own, while the control thread goes on changing the rules. */
#pragma once

#include "classifier/subtable.h"

struct tree_job;

/* Copies the rules, of which there is at least one. NULL if no thread is to be had just now. */
struct tree_job *tree_job_start(const uint32_t *rules, size_t n);

/* The tree will not have the rule, whose number may by then be another's. */
void tree_job_note_removal(struct tree_job *job, uint32_t rule);

bool tree_job_is_done(const struct tree_job *job);

/* Ends the job, and cancels it unless it is done. NULL if there is no tree. */
struct subtable *tree_job_finish(struct tree_job *job);
