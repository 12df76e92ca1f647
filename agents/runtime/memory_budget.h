/* Lets a daemon refuse to grow while it still has memory to go on with. It heeds the machine's memory, the
 * control group's limit, RLIMIT_AS and RLIMIT_DATA. For the main thread. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Until then everything is admitted, so that what a daemon held before a restart fits again. */
void memory_budget_start(void);

/* Call before taking about that much for a peer; it does no harm to overestimate. */
bool memory_budget_admits(size_t size);
