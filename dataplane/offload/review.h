/* Tends the plan between changes: frees guards that guard nothing, tries waiting entries again, and while
 * the device is full gives its room to the busiest flows. */
#pragma once

#include "offload/planner.h"

#define REVIEW_AT_ONCE_MS 1 /* for the next slice of a review */
#define REVIEW_SOON_MS 100
#define REVIEW_PERIOD_MS 1000

struct review {
    struct planner *planner;
    uint32_t generation; /* the planner's, at the last review */
    size_t guards_to_check;
    size_t waiting_to_check;
    bool is_measuring;
};

/* Not during a transaction. Does a bounded amount of work. Returns the milliseconds until it has more, or 0
 * if only a change can bring any. */
unsigned review_run(struct review *review, uint64_t now_ns);
