/* How far the process is from the limits on its memory. Any thread may ask. */
#pragma once

#include <stdint.h>

#define MEMORY_UNLIMITED (INT64_MAX / 2)

/* In bytes. What is left is negative past a limit, and near MEMORY_UNLIMITED without one. */
struct memory_limits {
    int64_t resident;
    int64_t resident_left;  /* of the machine's memory and the control group's limit */
    int64_t writable_left;  /* to map, by RLIMIT_DATA and by strict overcommit */
    int64_t addresses_left; /* by RLIMIT_AS, which also counts what is only reserved */
};

struct memory_limits memory_limits_measure(void);
