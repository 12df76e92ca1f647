#include "root/survey_sockets.h"

#include <sys/socket.h>
#include <unistd.h>

#include "lib/clock.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "node/agent_socket.h"

struct survey_socket {
    LIST_ENTRY(survey_socket) siblings;
    struct survey_sockets *owner;
    uint16_t number;
    int link_index;
    int fd;
    struct event *readable;
};

static struct survey_socket *find(const struct survey_sockets *sockets, uint32_t number)
{
    struct survey_socket *socket;

    LIST_FOREACH (socket, &sockets->all, siblings) {
        if (socket->number == number)
            return socket;
    }
    return NULL;
}

static void send_frame(struct hddp_switch *surveyed, const struct hddp_switch_port *ports, unsigned n_ports,
                       const uint8_t *frame, size_t size)
{
    const struct survey_sockets *sockets = CONTAINER_OF(surveyed, struct survey_sockets, surveyed);
    uint8_t copy[ETH_FRAME_LEN];

    memcpy(copy, frame, size);
    for (unsigned i = 0; i < n_ports; i++) {
        store_be(copy + ETH_ALEN, ETH_ALEN, ports[i].mac);
        send(find(sockets, ports[i].number)->fd, copy, size, MSG_DONTWAIT);
    }
}

static void on_frame(void *context, const uint8_t *frame, size_t size)
{
    const struct survey_socket *socket = context;

    hddp_survey_receive(socket->owner->survey, &socket->owner->surveyed, socket->number, frame, size,
                        clock_now_ns());
}

static void on_readable(int fd, short events, void *context)
{
    const struct survey_socket *socket = context;

    agent_socket_read(fd, on_frame, context);
    event_active(socket->owner->due, EV_TIMEOUT, 0);
}

static struct survey_socket *open_socket(struct survey_sockets *sockets, const struct agent_port_state *state)
{
    struct survey_socket *socket;
    struct claim claim = {0};
    struct error error;
    int fd;

    claim_add_hddp(&claim);
    fd = agent_socket_open(state->link_index, &claim, &error);
    if (fd < 0) {
        LOG_WARNING("%s: %s", state->identity.name, error.text);
        return NULL;
    }
    socket = memory_zeroed(sizeof *socket);
    *socket = (struct survey_socket){.owner = sockets,
                                     state->identity.number,
                                     state->link_index,
                                     fd,
                                     memory_checked(event_new(event_get_base(sockets->due), fd,
                                                              EV_READ | EV_PERSIST, on_readable, socket))};
    event_add(socket->readable, NULL);
    LIST_INSERT_HEAD(&sockets->all, socket, siblings);
    return socket;
}

static void close_socket(struct survey_socket *socket)
{
    LIST_REMOVE(socket, siblings);
    event_free(socket->readable);
    close(socket->fd);
    free(socket);
}

void survey_sockets_open(struct survey_sockets *sockets, uint64_t root_id)
{
    sockets->surveyed = (struct hddp_switch){.id = root_id, .send = send_frame};
    hddp_survey_add(sockets->survey, &sockets->surveyed, clock_now_ns());
}

void survey_sockets_close(struct survey_sockets *sockets)
{
    if (sockets->surveyed.send)
        hddp_survey_remove(sockets->survey, &sockets->surveyed, clock_now_ns());
    for (struct survey_socket *socket = LIST_FIRST(&sockets->all), *next; socket; socket = next) {
        next = LIST_NEXT(socket, siblings);
        close_socket(socket);
    }
}

void survey_sockets_follow(void *context, const struct agent_port_state *state, bool is_bridged)
{
    struct survey_sockets *sockets = context;
    struct survey_socket *socket = find(sockets, state->identity.number);
    struct hddp_switch_port port = {state->identity.number, state->mac};
    int link_index = is_bridged ? 0 : state->link_index;

    if (is_bridged)
        LOG_WARNING("%s is on a bridge, so a root runs no HDDP there; give --iface the bridge itself",
                    state->identity.name);
    if (socket && socket->link_index != link_index) {
        close_socket(socket);
        socket = NULL;
    }
    if (!socket && link_index)
        socket = open_socket(sockets, state);
    snprintf(port.name, sizeof port.name, "%s", state->identity.name);
    hddp_survey_set_port(sockets->survey, &sockets->surveyed, port, socket && state->is_up, clock_now_ns());
    event_active(sockets->due, EV_TIMEOUT, 0);
}
