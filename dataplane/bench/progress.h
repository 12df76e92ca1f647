/* A trial's rates of the last second, on standard error. */
#pragma once

#include "tables/counter.h"

/* All zeros before a trial. */
struct progress {
    unsigned seconds;
    struct total sent;
    struct total received;
};

/* Call once a second. On a terminal each line takes the place of the last. */
void progress_print(struct progress *progress, const struct counter *sent, const struct counter *received);

void progress_end(const struct progress *progress);
