#include "lib/listener.h"

#include <errno.h>
#include <event2/event.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/log.h"
#include "lib/memory.h"
#include "lib/timer.h"

#define PAUSE_MS 250

struct listener {
    struct target target;
    struct evconnlistener *socket;
    struct event *resume;
    listener_accept_fn *on_accept;
    void *context;
};

static void on_connection(struct evconnlistener *socket, int fd, struct sockaddr *peer, int size,
                          void *context)
{
    struct listener *listener = context;

    listener->on_accept(listener->context, fd);
}

/* Without a pause, a process that is out of descriptors would spin on the waiting connection. */
static void on_failure(struct evconnlistener *socket, void *context)
{
    struct listener *listener = context;

    LOG_WARNING("%s: cannot accept: %s", listener->target.text, strerror(errno));
    evconnlistener_disable(socket);
    timer_restart(listener->resume, PAUSE_MS);
}

static void on_resume(int fd, short events, void *context)
{
    struct listener *listener = context;

    evconnlistener_enable(listener->socket);
}

void listener_remove_stale(const char *path)
{
    struct sockaddr_un address = {AF_UNIX};
    struct stat status;
    int probe;

    if (lstat(path, &status) != 0 || !S_ISSOCK(status.st_mode))
        return;
    probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return;
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    if (connect(probe, (struct sockaddr *)&address, sizeof address) != 0 && errno == ECONNREFUSED)
        unlink(path);
    close(probe);
}

static const char *remedy(int cause)
{
    switch (cause) {
    case EADDRINUSE:
        return "stop what uses it or choose another";
    case ENOENT:
        return "create its directory first";
    case EACCES:
        return "run as root or choose another";
    default:
        return "choose another address";
    }
}

struct listener *listener_open(struct event_base *loop, const struct target *target,
                               listener_accept_fn *on_accept, void *context, struct error *error)
{
    struct listener *listener = memory_zeroed(sizeof *listener);
    unsigned flags = LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE;
    mode_t old_mask;

    *listener = (struct listener){.target = *target, .on_accept = on_accept, .context = context};
    if (target->address.any.sa_family == AF_UNIX)
        listener_remove_stale(target->address.local.sun_path);
    old_mask = umask(0177);
    listener->socket = evconnlistener_new_bind(loop, on_connection, listener, flags, SOMAXCONN,
                                               &target->address.any, (int)target->address_size);
    umask(old_mask);
    if (!listener->socket) {
        error_format(error, "cannot listen on %s: %s; %s", target->text, strerror(errno), remedy(errno));
        free(listener);
        return NULL;
    }
    evconnlistener_set_error_cb(listener->socket, on_failure);
    listener->resume = memory_checked(evtimer_new(loop, on_resume, listener));
    return listener;
}

void listener_turn_away(int fd, const void *words, size_t size)
{
    char unread[4096];

    send(fd, words, size, MSG_DONTWAIT | MSG_NOSIGNAL);
    recv(fd, unread, sizeof unread, MSG_DONTWAIT); /* or closing would reset the connection */
    close(fd);
}

void listener_close(struct listener *listener)
{
    if (listener->target.address.any.sa_family == AF_UNIX)
        unlink(listener->target.address.local.sun_path);
    evconnlistener_free(listener->socket);
    event_free(listener->resume);
    free(listener);
}
