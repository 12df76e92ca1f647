#include "ports/workers/fd_watcher.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "lib/doorbell.h"
#include "lib/memory.h"

struct lookout {
    int events;
    int stop;
    pthread_t thread;
};

static void *run(void *context)
{
    const struct lookout *lookout = context;

    pthread_setname_np(pthread_self(), "lookout");
    for (;;) {
        struct epoll_event event;

        if (epoll_wait(lookout->events, &event, 1, -1) != 1)
            continue;
        if (!event.data.ptr)
            return NULL;
        PUBLISH((atomic_bool *)event.data.ptr, true);
    }
}

static void destroy(struct lookout *lookout)
{
    close(lookout->events);
    close(lookout->stop);
    free(lookout);
}

struct lookout *lookout_start(struct error *error)
{
    struct lookout *lookout = memory_zeroed(sizeof *lookout);
    struct epoll_event stop = {.events = EPOLLIN};
    int result;

    lookout->stop = doorbell_open(error);
    lookout->events = epoll_create1(EPOLL_CLOEXEC);
    result = lookout->events >= 0 && epoll_ctl(lookout->events, EPOLL_CTL_ADD, lookout->stop, &stop) == 0
                 ? pthread_create(&lookout->thread, NULL, run, lookout)
                 : errno;
    if (result == 0)
        return lookout;
    error_format(error, "cannot start a thread: %s; raise the limits on processes and open files",
                 strerror(result));
    destroy(lookout);
    return NULL;
}

void lookout_stop(struct lookout *lookout)
{
    eventfd_write(lookout->stop, 1);
    pthread_join(lookout->thread, NULL);
    destroy(lookout);
}

void lookout_watch(struct lookout *lookout, int fd, atomic_bool *is_ready)
{
    struct epoll_event event = {.events = EPOLLIN | EPOLLONESHOT, .data.ptr = is_ready};

    *is_ready = false;
    if (epoll_ctl(lookout->events, EPOLL_CTL_MOD, fd, &event) != 0 &&
        epoll_ctl(lookout->events, EPOLL_CTL_ADD, fd, &event) != 0)
        *is_ready = true;
}
