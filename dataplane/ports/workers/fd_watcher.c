#include "ports/workers/fd_watcher.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "lib/doorbell.h"
#include "lib/memory.h"

struct fd_watcher {
    int events;
    int stop;
    pthread_t thread;
};

static void *run(void *context)
{
    const struct fd_watcher *fd_watcher = context;

    pthread_setname_np(pthread_self(), "fd-watcher");
    for (;;) {
        struct epoll_event event;

        if (epoll_wait(fd_watcher->events, &event, 1, -1) != 1)
            continue;
        if (!event.data.ptr)
            return NULL;
        PUBLISH((atomic_bool *)event.data.ptr, true);
    }
}

static void destroy(struct fd_watcher *fd_watcher)
{
    close(fd_watcher->events);
    close(fd_watcher->stop);
    free(fd_watcher);
}

struct fd_watcher *fd_watcher_start(struct error *error)
{
    struct fd_watcher *fd_watcher = memory_zeroed(sizeof *fd_watcher);
    struct epoll_event stop = {.events = EPOLLIN};
    int result;

    fd_watcher->stop = doorbell_open(error);
    fd_watcher->events = epoll_create1(EPOLL_CLOEXEC);
    result =
        fd_watcher->events >= 0 && epoll_ctl(fd_watcher->events, EPOLL_CTL_ADD, fd_watcher->stop, &stop) == 0
            ? pthread_create(&fd_watcher->thread, NULL, run, fd_watcher)
            : errno;
    if (result == 0)
        return fd_watcher;
    error_format(error, "cannot start a thread: %s; raise the limits on processes and open files",
                 strerror(result));
    destroy(fd_watcher);
    return NULL;
}

void fd_watcher_stop(struct fd_watcher *fd_watcher)
{
    eventfd_write(fd_watcher->stop, 1);
    pthread_join(fd_watcher->thread, NULL);
    destroy(fd_watcher);
}

void fd_watcher_arm(struct fd_watcher *fd_watcher, int fd, atomic_bool *is_ready)
{
    struct epoll_event event = {.events = EPOLLIN | EPOLLONESHOT, .data.ptr = is_ready};

    *is_ready = false;
    if (epoll_ctl(fd_watcher->events, EPOLL_CTL_MOD, fd, &event) != 0 &&
        epoll_ctl(fd_watcher->events, EPOLL_CTL_ADD, fd, &event) != 0)
        *is_ready = true;
}
