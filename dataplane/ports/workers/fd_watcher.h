/* A thread that sleeps on descriptors for threads that poll. A system call costs a polling thread far more
 * than its own time: where the kernel isolates its page tables, each one empties the TLB. */
#pragma once

#include <stdatomic.h>

#include "lib/error.h"

struct lookout;

struct lookout *lookout_start(struct error *error);
void lookout_stop(struct lookout *lookout);

/* For any thread. Clears `is_ready`, which the lookout sets once the descriptor can be read. If it cannot
 * watch the descriptor, the flag stays set. */
void lookout_watch(struct lookout *lookout, int fd, atomic_bool *is_ready);
