/* A thread that sleeps on descriptors for threads that poll. A system call costs a polling thread far more
 * than its own time: where the kernel isolates its page tables, each one empties the TLB. */
#pragma once

#include <stdatomic.h>

#include "lib/error.h"

struct fd_watcher;

struct fd_watcher *fd_watcher_start(struct error *error);
void fd_watcher_stop(struct fd_watcher *fd_watcher);

/* For any thread. Clears `is_ready`, which the fd watcher sets once the descriptor can be read. If it cannot
 * watch the descriptor, the flag stays set. */
void fd_watcher_arm(struct fd_watcher *fd_watcher, int fd, atomic_bool *is_ready);
