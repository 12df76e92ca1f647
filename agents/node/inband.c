#include "node/inband.h"

#include <unistd.h>

#include "lib/doorbell.h"
#include "lib/memory.h"
#include "node/relay.h"
#include "node/uplink.h"

/* Small, so that the backlog stays in the channel, where replies can overtake packet-ins. */
#define SOCKET_BUFFER_SIZE (32 << 10)

struct inband {
    struct uplink uplink;
    struct relays relays;
    struct agent *agent;
    int doorbell;
    struct event *rung;
    void (*on_root)(void *context);
    void *context;
    int offered;         /* a socket, until the agent has taken it */
    unsigned controller; /* that it is for */
};

static void ring(struct uplink *uplink)
{
    eventfd_write(CONTAINER_OF(uplink, struct inband, uplink)->doorbell, 1);
}

static void on_rung(int fd, short events, void *context)
{
    const struct inband *inband = context;
    eventfd_t rings;

    eventfd_read(fd, &rings);
    inband->on_root(inband->context);
}

static void move_in(struct agent *agent, void *context)
{
    struct inband *inband = context;

    uplink_init(&inband->uplink, &agent_node(agent)->etdp);
    inband->uplink.on_new_root = ring;
}

struct inband *inband_start(struct agent *agent, struct event_base *loop, void (*on_root)(void *context),
                            void *context, struct error *error)
{
    int doorbell = doorbell_open(error);
    struct inband *inband;

    if (doorbell < 0)
        return NULL;
    inband = memory_zeroed(sizeof *inband);
    *inband = (struct inband){.agent = agent, .doorbell = doorbell, .on_root = on_root, .context = context};
    inband->rung = memory_checked(event_new(loop, doorbell, EV_READ | EV_PERSIST, on_rung, inband));
    event_add(inband->rung, NULL);
    agent_call(agent, move_in, inband);
    return inband;
}

static void move_out(struct agent *agent, void *context)
{
    struct inband *inband = context;

    uplink_close(&inband->uplink, clock_now_ns());
    relay_stop_all(&inband->relays);
    agent_node(agent)->etdp.tenant = NULL;
}

void inband_stop(struct inband *inband)
{
    agent_call(inband->agent, move_out, inband);
    event_free(inband->rung);
    close(inband->doorbell);
    free(inband);
}

static void take_socket(struct agent *agent, void *context)
{
    struct inband *inband = context;
    struct etdp_stream *stream = uplink_open(&inband->uplink, inband->controller);

    if (!stream)
        return;
    relay_start(
        &inband->relays, agent, stream,
        memory_checked(bufferevent_socket_new(agent_loop(agent), inband->offered, BEV_OPT_CLOSE_ON_FREE)),
        NULL);
    inband->offered = -1;
}

unsigned inband_count_controllers(const struct inband *inband)
{
    return inband->uplink.n_controllers;
}

int inband_dial(struct inband *inband, unsigned controller, struct error *error)
{
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0) {
        error_format(error, "cannot make a socket: %s", strerror(errno));
        return -1;
    }
    setsockopt(ends[0], SOL_SOCKET, SO_SNDBUF, &(int){SOCKET_BUFFER_SIZE}, sizeof(int));
    inband->offered = ends[1];
    inband->controller = controller;
    agent_call(inband->agent, take_socket, inband);
    if (inband->offered < 0)
        return ends[0];
    close(ends[0]);
    close(ends[1]);
    error_format(error, "no root has been heard");
    return -1;
}
