/* Keeps DPDK's interrupt thread, in which drivers handle their events, out of the control thread's way. */
#pragma once

#include "lib/error.h"

/* Once, when DPDK has started, so that pausing cannot fail later. */
bool interrupt_thread_prepare(struct error *error);

/* Returns when that thread is between two handlers, where it stays until it is resumed. */
void interrupt_thread_pause(void);
void interrupt_thread_resume(void);
