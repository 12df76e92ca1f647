/* What knit-bench prints: progress on standard error, and results on standard output. */
#pragma once

#include <jansson.h>

#include "bench/trial.h"

/* All zeros before a trial. */
struct progress {
    unsigned seconds;
    struct total sent;
    struct total received;
};

/* Call once a second. On a terminal each line takes the place of the last. */
void report_progress(struct progress *progress, const struct trial *trial);
void report_progress_end(const struct progress *progress);

json_t *report_describe_trial(const struct trial *trial);

/* Each of these prints one line. */
void report_print_trial(const char *label, const struct trial *trial);

/* `best` is NULL if no trial passed. */
void report_print_throughput(const char *label, const struct trial *best);
