#include "host.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <knit/openflow.h>

#include "lib/clock.h"
#include "lib/hash_set.h"
#include "lib/listener.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "wrap.h"

#define MAX_LISTENERS 4

struct listener {
    listener_accept_fn *on_accept;
    void *context;
};

static struct listener listeners[MAX_LISTENERS];
static struct event_base *loop;
static _Atomic uint64_t now_ns;

/* Replaces the C library's, so that libevent's timers follow it too. libFuzzer reads the real-time clock. */
int clock_gettime(clockid_t clock_id, struct timespec *tp) // NOLINT(readability-inconsistent-*)
{
    if (clock_id != CLOCK_MONOTONIC && clock_id != CLOCK_MONOTONIC_COARSE)
        return (int)syscall(SYS_clock_gettime, clock_id, tp);
    *tp = (struct timespec){now_ns / NS_PER_SECOND, now_ns % NS_PER_SECOND};
    return 0;
}

/* Knit's own calls get the same time by every clock. */
WRAP(int, clock_gettime, clockid_t clock_id, struct timespec *time)
{
    return clock_gettime(CLOCK_MONOTONIC, time);
}

WRAP(struct listener *, listener_open, struct event_base *base, const struct target *target,
     listener_accept_fn *on_accept, void *context, struct error *error)
{
    struct listener *listener = listeners;

    while (listener->on_accept)
        REQUIRE(++listener < listeners + MAX_LISTENERS);
    *listener = (struct listener){on_accept, context};
    return listener;
}

WRAP(void, listener_close, struct listener *listener)
{
    *listener = (struct listener){0};
}

struct event_base *host_start(void)
{
    prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0); /* clearing huge pages would take most of the time */
    log_set_level("error");
    hash_seed = UINT64_C(0xc2b2ae3d27d4eb4f);
    now_ns = 1000 * NS_PER_SECOND;
    loop = memory_checked(event_base_new());
    return loop;
}

void host_stop(void)
{
    event_base_free(loop);
}

void host_settle(void)
{
    event_base_loop(loop, EVLOOP_NONBLOCK);
}

void host_wait(unsigned ms)
{
    now_ns += ms * NS_PER_MS;
    host_settle();
}

void client_ensure_open(struct client *client, unsigned listener, uint8_t version)
{
    int ends[2];

    if (client->has_ended)
        client_close(client);
    if (client->received)
        return;
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    *client = (struct client){ends[0], memory_checked(evbuffer_new())};
    listeners[listener].on_accept(listeners[listener].context, ends[1]);
    if (version)
        client_send_message(client, version, (uint8_t[OFP_HEADER_SIZE]){0}, OFP_HEADER_SIZE);
}

void client_close(struct client *client)
{
    if (!client->received)
        return;
    client->is_deaf = false;
    shutdown(client->fd, SHUT_WR);
    client_receive(client);
    close(client->fd);
    evbuffer_free(client->received);
    *client = (struct client){0};
}

void client_receive(struct client *client)
{
    static uint8_t bytes[256 << 10];
    ssize_t size;

    do {
        host_settle();
        if (client->is_deaf)
            return;
        size = recv(client->fd, bytes, sizeof bytes, 0);
    } while (size > 0 && evbuffer_add(client->received, bytes, size) == 0);
    client->has_ended = size == 0 || errno != EAGAIN;
}

void client_send(struct client *client, const void *bytes, size_t size)
{
    send(client->fd, bytes, size, MSG_NOSIGNAL);
    client_receive(client);
}

void client_send_message(struct client *client, uint8_t version, const uint8_t *message, size_t size)
{
    size_t whole = MAX(size, OFP_HEADER_SIZE);
    uint8_t *copy = memcpy(memory_zeroed(whole), message, size);

    copy[0] = version;
    store_be16(copy + 2, whole);
    client_send(client, copy, whole);
    free(copy);
}

void client_check_messages(struct client *client)
{
    for (size_t left; (left = evbuffer_get_length(client->received)) > 0;) {
        const uint8_t *header = evbuffer_pullup(client->received, OFP_HEADER_SIZE);
        size_t size = header ? load_be16(header + 2) : 0;

        REQUIRE(size >= OFP_HEADER_SIZE && size <= left);
        evbuffer_drain(client->received, size);
    }
}
