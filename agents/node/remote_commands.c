#include "node/remote_commands.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "lib/clock.h"
#include "lib/log.h"
#include "lib/mac.h"
#include "lib/memory.h"
#include "node/relay.h"

/* A new client, on its way from the agent's thread to the owner. */
struct arrival {
    int socket;
    enum control_access access;
};

struct remote_commands {
    struct agent *agent;
    struct control_socket *control;
    enum control_access access;
    struct command_router router;
    int arrivals[2]; /* a pipe */
    struct event *arrived;

    /* The agent's thread has these. */
    struct command_streams streams;
    struct relays relays;
};

bool remote_commands_set_access(void *options, const char *value, struct error *error)
{
    return control_access_from_text(value, &((struct agent_options *)options)->remote_access, error);
}

static void start_relay(struct remote_commands *remote, struct etdp_stream *stream, int socket)
{
    relay_start(
        &remote->relays, remote->agent, stream,
        memory_checked(bufferevent_socket_new(agent_loop(remote->agent), socket, BEV_OPT_CLOSE_ON_FREE)),
        NULL);
}

static bool on_call(void *context, struct etdp_stream *stream)
{
    struct remote_commands *remote = context;
    struct arrival arrival = {.access = remote->access};
    int ends[2];

    if (arrival.access == CONTROL_ACCESS_ALL &&
        !etdp_wire_is_authenticated(&remote->streams.etdp->settings.wire))
        arrival.access = CONTROL_ACCESS_UNSIGNED;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0) {
        LOG_WARNING("cannot take a root's command: %s; raise the limit on open files", strerror(errno));
        return false;
    }
    arrival.socket = ends[1];
    if (write(remote->arrivals[1], &arrival, sizeof arrival) != sizeof arrival) {
        close(ends[0]);
        close(ends[1]);
        return false;
    }
    start_relay(remote, stream, ends[0]);
    return true;
}

/* Writes the reply that the node has not sent. */
static void on_failure(void *context, struct etdp_stream *stream, bool was_refused)
{
    struct mac_text node = mac_to_text(stream->node);

    if (was_refused)
        evbuffer_add_printf(stream->incoming,
                            "{\"error\":\"node %s has no room for another command, or is stopping; it runs "
                            "at most %d at once, so end some\"}\n",
                            node.text, COMMAND_STREAMS_MAX_ANSWERED);
    else
        evbuffer_add_printf(
            stream->incoming,
            "{\"error\":\"node %s did not answer within %d s; check that it runs, and that "
            "the links on the way to it work\"}\n",
            node.text, stream->is_open ? COMMAND_STREAMS_SILENCE_SECONDS : COMMAND_STREAMS_OPENING_SECONDS);
}

static void on_arrived(int fd, short events, void *context)
{
    const struct remote_commands *remote = context;
    struct arrival arrival;

    if (read(fd, &arrival, sizeof arrival) == sizeof arrival)
        control_socket_add_remote_client(remote->control, arrival.socket, arrival.access);
}

static void move_in(struct agent *agent, void *context)
{
    static const struct command_streams_host host = {on_call, on_failure};
    struct remote_commands *remote = context;

    command_streams_init(&remote->streams, &agent_node(agent)->etdp, &host, remote);
    remote->streams.router = remote->router;
}

bool remote_commands_start(struct remote_commands **started, struct agent *agent,
                           const struct agent_options *options, struct daemon *daemon,
                           struct command_router router, struct error *error)
{
    struct remote_commands *remote;
    int ends[2];

    *started = NULL;
    if (!agent || !options->node.runs_etdp)
        return true;
    if (pipe2(ends, O_NONBLOCK | O_CLOEXEC) != 0)
        return ERROR_SET(error, "cannot make a pipe: %s; raise the limit on open files", strerror(errno));
    remote = memory_zeroed(sizeof *remote);
    *remote =
        (struct remote_commands){agent, daemon->control, options->remote_access, router, {ends[0], ends[1]}};
    remote->arrived =
        memory_checked(event_new(daemon->loop, ends[0], EV_READ | EV_PERSIST, on_arrived, remote));
    event_add(remote->arrived, NULL);
    agent_call(agent, move_in, remote);
    *started = remote;
    return true;
}

static void move_out(struct agent *agent, void *context)
{
    struct remote_commands *remote = context;

    command_streams_close_all(&remote->streams, clock_now_ns());
    command_streams_release(&remote->streams);
    relay_stop_all(&remote->relays);
}

void remote_commands_stop(struct remote_commands *remote)
{
    struct arrival arrival;

    if (!remote)
        return;
    agent_call(remote->agent, move_out, remote);
    event_free(remote->arrived);
    while (read(remote->arrivals[0], &arrival, sizeof arrival) == sizeof arrival)
        close(arrival.socket);
    close(remote->arrivals[0]);
    close(remote->arrivals[1]);
    free(remote);
}

struct placing {
    struct remote_commands *remote;
    uint64_t node;
    int socket;
    bool has_room;
};

static void place_call(struct agent *agent, void *context)
{
    struct placing *placing = context;
    struct command_streams *streams = &placing->remote->streams;
    struct etdp_stream *stream = command_streams_call(streams, placing->node, clock_now_ns());

    placing->has_room = stream;
    if (!stream)
        return;
    evbuffer_add_printf(stream->outgoing, "{\"root\":\"%s\"}\n",
                        mac_to_text(streams->etdp->settings.id).text);
    start_relay(placing->remote, stream, placing->socket);
}

bool remote_commands_call(struct remote_commands *remote, uint64_t node, int socket, struct error *error)
{
    struct placing placing = {remote, node, socket};

    agent_call(remote->agent, place_call, &placing);
    if (placing.has_room)
        return true;
    close(socket);
    return ERROR_SET(error, "this root already runs %d commands on its nodes; end some",
                     COMMAND_STREAMS_MAX_CALLED);
}

struct census {
    const struct command_streams *streams;
    unsigned n_answered;
    unsigned n_called;
};

static void count_streams(struct agent *agent, void *context)
{
    struct census *census = context;

    census->n_answered = census->streams->n_answered;
    census->n_called = census->streams->n_called;
}

void remote_commands_write_metrics(struct remote_commands *remote, struct metrics *metrics)
{
    const struct control_remote_counters *counters;
    struct census census;

    if (!remote)
        return;
    counters = control_socket_remote_counters(remote->control);
    metrics_start(metrics, "knit_remote_commands_total", "Commands that roots have asked this node to run.");
    metrics_add(metrics, METRICS_LABELS({"kind", "read"}), counters->n_reads);
    metrics_add(metrics, METRICS_LABELS({"kind", "change"}), counters->n_changes);
    metrics_add(metrics, METRICS_LABELS({"kind", "refused"}), counters->n_refused);
    census.streams = &remote->streams;
    agent_call(remote->agent, count_streams, &census);
    metrics_start(metrics, "knit_remote_streams", "Open streams for remote commands.");
    metrics_add(metrics, METRICS_LABELS({"direction", "in"}), census.n_answered);
    if (remote->router.find_route)
        metrics_add(metrics, METRICS_LABELS({"direction", "out"}), census.n_called);
}
