/* Starting a thread on a chosen CPU. */
#pragma once

#include <pthread.h>

#include "lib/error.h"

/* With a `cpu` of -1 it runs wherever its creator may. */
bool thread_start_on(pthread_t *thread, int cpu, void *(*run)(void *context), void *context,
                     struct error *error);
