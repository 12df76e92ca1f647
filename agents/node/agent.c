#include "node/agent.h"

#include <linux/if_packet.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lib/doorbell.h"
#include "lib/log.h"
#include "lib/loop_thread.h"
#include "lib/memory.h"
#include "lib/packet_socket.h"
#include "lib/timer.h"
#include "node/agent_log.h"
#include "node/agent_socket.h"
#include "node/bfd_status.h"
#include "node/qdisc_bypass.h"

#define PAUSE_MS 1 /* of a port that has used up its allowance */

/* At least, since a routed network repairs itself and its delay varies. */
#define TUNNEL_BFD_INTERVAL_US 300000

struct agent {
    struct node node;
    const struct agent_options *options;
    const struct agent_hooks *hooks;
    struct loop_thread *thread;
    struct event_base *loop;
    struct event *poked;
    struct event *timer;
    uint64_t timer_at;
    int doorbell;
    struct event *links_changed;
    struct qdisc_watch *qdiscs;
    struct agent_log log;
};

static struct agent_port *port_of(struct node_port *port)
{
    return CONTAINER_OF(node_real_port(port), struct agent_port, port);
}

/* Only the owner's calls change the list, so the owner may search it too. */
static struct agent_port *find_port(const struct agent *agent, uint16_t number)
{
    struct node_port *port;

    TAILQ_FOREACH (port, &agent->node.ports, siblings) {
        if (port->settings.number == number)
            return port_of(port);
    }
    return NULL;
}

static void send_frame(struct node_port *node_port, const uint8_t *frame, size_t size)
{
    const struct agent_port *port = port_of(node_port);

    if (port->socket >= 0)
        qdisc_bypass_send(port->agent->qdiscs, port->socket, port->link_index, frame, size);
    else if (port->hooks->send)
        port->hooks->send(port->context, frame, size);
}

static void on_verdict(struct node_port *node_port)
{
    const struct agent_port *port = port_of(node_port);

    if (port->hooks->on_verdict && !node_port->real_port)
        port->hooks->on_verdict(port->context, node_port->is_held_down);
    agent_log_verdict(node_port);
}

static void on_drain(struct node_port *node_port)
{
    const struct agent_port *port = port_of(node_port);

    if (port->hooks->on_drain)
        port->hooks->on_drain(port->context, node_port->is_drained);
    agent_log_drain(node_port);
}

static uint64_t overloaded_at(struct node_port *node_port)
{
    const struct agent_port *port = port_of(node_port);
    uint64_t by_data = port->hooks->overloaded_at ? port->hooks->overloaded_at(port->context) : 0;

    return MAX(by_data, port->overloaded_at);
}

static void on_poked(int fd, short events, void *context)
{
    struct agent *agent = context;
    uint64_t now = clock_now_ns();
    uint64_t deadline = node_run(&agent->node, now);

    if (deadline == CLOCK_NEVER) {
        evtimer_del(agent->timer);
    } else if (deadline != agent->timer_at || !evtimer_pending(agent->timer, NULL)) {
        uint64_t wait_us = howmany(deadline - MIN(deadline, now), NS_PER_US);
        uint64_t us_per_second = NS_PER_SECOND / NS_PER_US;

        evtimer_add(agent->timer, (&(struct timeval){(time_t)(wait_us / us_per_second),
                                                     (suseconds_t)(wait_us % us_per_second)}));
    }
    agent->timer_at = deadline;
    agent_log_changes(&agent->log, &agent->node);
}

void agent_poke(struct agent *agent)
{
    event_active(agent->poked, EV_TIMEOUT, 0);
}

/* By way of a poke, so that frames which have arrived are read before any time-out is judged. */
static void on_timer(int fd, short events, void *agent)
{
    agent_poke(agent);
}

static void on_frame(void *port, const uint8_t *frame, size_t size)
{
    node_receive(&((struct agent_port *)port)->port, frame, size, clock_now_ns());
}

static void on_readable(int fd, short events, void *context)
{
    struct agent_port *port = context;
    unsigned n = agent_socket_read(fd, on_frame, port);
    uint64_t now = clock_now_ns();

    if (n == AGENT_SOCKET_BATCH && agent_socket_has_overflowed(fd))
        port->overloaded_at = now;
    if (!token_bucket_take(&port->allowance, n, now)) {
        port->overloaded_at = now;
        event_del(port->readable);
        timer_restart(port->resume, PAUSE_MS);
    }
    agent_poke(port->agent);
}

static void on_resume(int fd, short events, void *context)
{
    struct agent_port *port = context;

    if (token_bucket_wait_ns(&port->allowance, clock_now_ns()) > 0)
        timer_restart(port->resume, PAUSE_MS);
    else if (port->readable)
        event_add(port->readable, NULL);
}

void agent_receive(struct agent *agent, uint16_t number, const uint8_t *frame, size_t size)
{
    struct agent_port *port = find_port(agent, number);

    if (port)
        on_frame(port, frame, size);
    agent_poke(agent);
}

static void follow_link(struct agent_port *port, uint64_t now)
{
    bool has_been_down;
    bool is_up = port->hooks->is_up(port->context, &has_been_down);

    if (has_been_down)
        node_set_up(&port->port, false, now);
    node_set_up(&port->port, is_up, now);
}

static void on_links_changed(int fd, short events, void *context)
{
    struct agent *agent = context;
    uint64_t now = clock_now_ns();
    struct node_port *port;
    eventfd_t rings;

    eventfd_read(fd, &rings);
    TAILQ_FOREACH (port, &agent->node.ports, siblings) {
        if (port_of(port)->hooks->is_up)
            follow_link(port_of(port), now);
    }
    agent_poke(agent);
}

void agent_recheck_links(struct agent *agent)
{
    eventfd_write(agent->doorbell, 1);
}

struct call {
    struct agent *agent;
    void (*function)(struct agent *agent, void *context);
    void *context;
};

static void on_called(void *context)
{
    const struct call *call = context;

    agent_poke(call->agent);
    call->function(call->agent, call->context);
}

void agent_call(struct agent *agent, void (*function)(struct agent *agent, void *context), void *context)
{
    loop_thread_call(agent->thread, on_called, &(struct call){agent, function, context});
}

/* Sockets are opened and closed by the owner, since that takes too long for the agent's thread. */
struct port_change {
    const struct agent_port_state *state; /* NULL to remove the port */
    struct agent_port *port;
    bool swaps_socket;
    int socket; /* the new one, and afterwards the old */
};

static struct node_port_settings settings_for(const struct agent *agent, const struct agent_port_state *state)
{
    struct node_port_settings settings = agent_options_for_port(agent->options, state->identity, state->mac);

    settings.skips_hddp = state->skips_hddp;
    if (state->tunnel) {
        settings =
            (struct node_port_settings){settings.number, settings.mac, .skips_hddp = true, .is_tunnel = true,
                                        .least_bfd_interval_us = TUNNEL_BFD_INTERVAL_US};
        snprintf(settings.name, sizeof settings.name, "%s", state->identity.name);
    }
    return settings;
}

struct claim agent_claim(const struct agent *agent, const struct agent_port_state *state)
{
    struct node_port_settings settings = settings_for(agent, state);

    return node_claim(&agent->node.settings, &settings);
}

static struct agent_port *add_port(struct agent *agent, const struct agent_port_state *state, uint64_t now)
{
    struct node_port_settings settings = settings_for(agent, state);
    struct agent_port *port = memory_zeroed(sizeof *port);

    *port = (struct agent_port){.agent = agent,
                                .hooks = state->tunnel ? state->tunnel : agent->hooks,
                                .context = state->context,
                                .socket = -1};
    port->resume = memory_checked(evtimer_new(agent->loop, on_resume, port));
    token_bucket_init(&port->allowance, AGENT_FRAMES_PER_SECOND, AGENT_FRAME_BURST, now);
    node_add_port(&agent->node, &port->port, &settings, now);
    return port;
}

static void swap_socket(struct agent_port *port, int *socket)
{
    int old = port->socket;

    if (port->readable)
        event_free(port->readable);
    port->readable = NULL;
    port->socket = *socket;
    *socket = old;
    if (port->socket < 0)
        return;
    port->readable =
        memory_checked(event_new(port->agent->loop, port->socket, EV_READ | EV_PERSIST, on_readable, port));
    event_add(port->readable, NULL);
}

static void change_port(struct agent *agent, void *context)
{
    struct port_change *change = context;
    const struct agent_port_state *state = change->state;
    uint64_t now = clock_now_ns();
    struct agent_port *port = change->port ? change->port : add_port(agent, state, now);

    if (!state)
        node_leave(&port->port, now);
    if (change->swaps_socket)
        swap_socket(port, &change->socket);
    if (!state) {
        node_remove_port(&port->port, now);
        event_free(port->resume);
        free(port);
        return;
    }
    port->link_index = state->link_index;
    if (state->mac != port->port.settings.mac)
        node_set_mac(&port->port, state->mac);
    if (state->skips_hddp != port->port.settings.skips_hddp)
        node_skip_hddp(&port->port, state->skips_hddp, now);
    if (state->mtu)
        node_set_mtu(&port->port, state->mtu);
    if (port->hooks->is_up)
        follow_link(port, now);
    else
        node_set_up(&port->port, state->is_up, now);
}

static void apply(struct agent *agent, struct port_change change)
{
    agent_call(agent, change_port, &change);
    if (change.socket >= 0)
        close(change.socket);
}

static int open_socket(const struct agent *agent, const struct agent_port_state *state,
                       const struct claim *claim, struct error *error)
{
    int socket = agent_socket_open(state->link_index, claim, error);

    if (socket >= 0 && agent->options->node.runs_hddp && !settings_for(agent, state).is_wireless &&
        !agent_socket_hear_all(socket, state->link_index))
        return packet_socket_give_up(socket, error);
    return socket;
}

bool agent_set_port(struct agent *agent, const struct agent_port_state *state, struct error *error)
{
    struct port_change change = {state, find_port(agent, state->identity.number), .socket = -1};
    struct claim claim = state->is_diverted ? (struct claim){0} : agent_claim(agent, state);
    const struct agent_port *port = change.port;
    bool good = true;

    change.swaps_socket =
        !port || port->link_index != state->link_index || port->port.settings.mac != state->mac;
    if (change.swaps_socket && state->link_index) {
        change.socket = open_socket(agent, state, &claim, error);
        good = change.socket >= 0;
    } else if (!change.swaps_socket && port->socket >= 0 &&
               memcmp(&claim, &port->socket_claim, sizeof claim) != 0 &&
               !claim_filter_socket(&claim, port->socket, true)) {
        good = ERROR_SET(error, "cannot filter its socket: %s", strerror(errno));
    }
    if (change.swaps_socket || (!port->hooks->is_up && port->port.is_up != state->is_up) ||
        (state->mtu && port->port.mtu != state->mtu) || port->port.settings.skips_hddp != state->skips_hddp)
        apply(agent, change);
    if (good)
        find_port(agent, state->identity.number)->socket_claim = claim;
    return good;
}

static void set_hddp(struct agent *agent, void *runs_hddp)
{
    node_set_hddp(&agent->node, *(bool *)runs_hddp, clock_now_ns());
}

bool agent_set_hddp(struct agent *agent, bool runs_hddp)
{
    if (runs_hddp == agent->node.settings.runs_hddp)
        return false;
    agent_call(agent, set_hddp, &runs_hddp);
    return true;
}

void agent_remove_port(struct agent *agent, uint16_t number)
{
    struct agent_port *port = find_port(agent, number);

    if (port)
        apply(agent, (struct port_change){NULL, port, true, -1});
}

static void leave(struct agent *agent, void *port)
{
    node_leave(port, clock_now_ns());
}

void agent_shut_down_bfd(struct agent *agent, uint16_t number)
{
    struct agent_port *port = find_port(agent, number);

    if (port)
        agent_call(agent, leave, &port->port);
}

bool agent_uses_link(const struct agent *agent, uint16_t number, int link_index)
{
    const struct agent_port *port = find_port(agent, number);

    return port && port->socket >= 0 && port->link_index == link_index;
}

bool agent_has_lost_link(const struct agent *agent, uint16_t number)
{
    const struct agent_port *port = find_port(agent, number);
    struct sockaddr_ll address = {0};

    return port && port->socket >= 0 &&
           getsockname(port->socket, (struct sockaddr *)&address, &(socklen_t){sizeof address}) == 0 &&
           address.sll_ifindex != port->link_index;
}

static void destroy(struct agent *agent)
{
    qdisc_watch_stop(agent->qdiscs);
    node_release(&agent->node);
    event_free(agent->links_changed);
    event_free(agent->poked);
    event_free(agent->timer);
    loop_thread_destroy(agent->thread);
    close(agent->doorbell);
    free(agent);
}

struct agent *agent_start(const struct agent_options *options, struct etdp_settings identity,
                          const struct agent_hooks *hooks, struct error *error)
{
    static const struct node_host host = {send_frame,        on_verdict, overloaded_at,
                                          agent_log_problem, on_drain,   bfd_status_log_failure};
    struct node_settings settings = options->node;
    int doorbell = doorbell_open(error);
    struct loop_thread *thread = doorbell >= 0 ? loop_thread_create("agent", error) : NULL;
    struct agent *agent;

    if (!thread) {
        if (doorbell >= 0)
            close(doorbell);
        return NULL;
    }
    settings.etdp.id = options->has_id ? settings.etdp.id : identity.id;
    settings.describes_itself = true;
    settings.etdp.dpid = identity.dpid;
    settings.etdp.kind = identity.kind;
    arc4random_buf(&settings.etdp.seed, sizeof settings.etdp.seed);
    settings.hddp.id =
        options->has_id || identity.kind != ETDP_KIND_SWITCH ? settings.etdp.id : identity.dpid;
    settings.hddp.seed = ~settings.etdp.seed;
    agent = memory_zeroed(sizeof *agent);
    *agent = (struct agent){.options = options,
                            .hooks = hooks,
                            .thread = thread,
                            .loop = loop_thread_loop(thread),
                            .doorbell = doorbell};
    agent->qdiscs = qdisc_watch_start();
    node_init(&agent->node, &settings, &host);
    agent->poked = memory_checked(evtimer_new(agent->loop, on_poked, agent));
    agent->timer = memory_checked(evtimer_new(agent->loop, on_timer, agent));
    agent->links_changed =
        memory_checked(event_new(agent->loop, doorbell, EV_READ | EV_PERSIST, on_links_changed, agent));
    event_add(agent->links_changed, NULL);
    if (loop_thread_start(thread, error)) {
        if (!loop_thread_is_real_time(thread))
            LOG_INFO(
                "the agents have no real-time priority, so a busy CPU can delay BFD; grant CAP_SYS_NICE");
        return agent;
    }
    destroy(agent);
    return NULL;
}

void agent_stop(struct agent *agent)
{
    loop_thread_stop(agent->thread);
    for (struct node_port *port = TAILQ_FIRST(&agent->node.ports), *next; port; port = next) {
        struct port_change change = {NULL, port_of(port), true, -1};

        next = TAILQ_NEXT(port, siblings);
        change_port(agent, &change);
        if (change.socket >= 0)
            close(change.socket);
    }
    destroy(agent);
}

bool agent_has_port(const struct agent *agent, uint16_t number)
{
    return find_port(agent, number);
}

const struct agent_options *agent_options(const struct agent *agent)
{
    return agent->options;
}

struct node_port *agent_find_port(struct agent *agent, const char *word)
{
    struct node_port *port;
    struct error ignored;
    unsigned number = 0;

    text_to_number(word, 1, UINT16_MAX, &number, &ignored);
    TAILQ_FOREACH (port, &agent->node.ports, siblings) {
        if (number ? port->settings.number == number : strcmp(port->settings.name, word) == 0)
            break;
    }
    return port;
}

struct node *agent_node(struct agent *agent)
{
    return &agent->node;
}

struct event_base *agent_loop(const struct agent *agent)
{
    return agent->loop;
}
