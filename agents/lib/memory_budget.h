/* Lets a daemon refuse to grow while it still has memory to go on with. It heeds the machine's memory, the
 * control group's limit, RLIMIT_AS, RLIMIT_DATA and strict overcommit. For the main thread, unless it says
 * so. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "lib/error.h"

/* Until then everything is admitted, so that what a daemon held before a restart fits again. */
void memory_budget_start(void);

/* False if a daemon that has started could not map enough to serve anyone. */
bool memory_budget_check_start(struct error *error);

/* Call before taking about that much for a peer; it does no harm to overestimate. */
bool memory_budget_admits(size_t size);

/* For work that the reserve is kept for, but that can be left undone. It reads several files, so ask only for
 * large sizes. Any thread may. */
bool memory_budget_can_spare(size_t size);

/* The address space that may be reserved without touching the reserve. */
size_t memory_budget_spare_addresses(void);

/* An allocator of the daemon's own adds what it keeps for reuse, and subtracts what it hands out again. */
extern size_t memory_budget_kept_for_reuse;
