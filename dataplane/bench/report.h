/* knit-bench's results, as text or JSON. */
#pragma once

#include <jansson.h>

#include "bench/trial.h"

json_t *report_describe_trial(const struct trial *trial);

/* Each of these prints one line. */
void report_print_trial(const char *label, const struct trial *trial);

/* `best` is NULL if no trial passed. */
void report_print_throughput(const char *label, const struct trial *best);
