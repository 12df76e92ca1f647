#include "lib/thread.h"

#include <errno.h>
#include <string.h>

bool thread_start_on(pthread_t *thread, int cpu, void *(*run)(void *context), void *context,
                     struct error *error)
{
    pthread_attr_t attributes;
    cpu_set_t cpus;
    int result;

    pthread_attr_init(&attributes);
    if (cpu >= 0) {
        CPU_ZERO(&cpus);
        CPU_SET(cpu, &cpus);
        pthread_attr_setaffinity_np(&attributes, sizeof cpus, &cpus);
    }
    result = pthread_create(thread, &attributes, run, context);
    pthread_attr_destroy(&attributes);
    if (result == EINVAL)
        return ERROR_SET(error, "CPU %d is not available; choose from those that lscpu lists", cpu);
    return result == 0 ||
           ERROR_SET(
               error,
               "cannot start a thread: %s; raise the limit on processes, or on address space (ulimit -v)",
               strerror(result));
}
