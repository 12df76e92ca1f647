#include "node/relay.h"

#include <errno.h>
#include <netinet/tcp.h>

#include "lib/log.h"
#include "lib/mac.h"
#include "lib/memory.h"

#define LINGER_SECONDS 5 /* for the last bytes to leave */

struct relay {
    LIST_ENTRY(relay) siblings;
    struct relays *owner;
    uint64_t started_at;
    bool is_answered;
    struct agent *agent;
    struct etdp_stream *stream; /* NULL once it has ended */
    struct bufferevent *socket;
    const char *peer_name;
};

static void destroy(struct relay *relay)
{
    if (!relay->is_answered)
        relay->owner->failed_at = clock_now_ns();
    LIST_REMOVE(relay, siblings);
    bufferevent_free(relay->socket);
    free(relay);
}

static void fill(struct evbuffer *into, struct evbuffer *from)
{
    size_t held = evbuffer_get_length(into);

    if (held < ETDP_STREAM_WINDOW)
        evbuffer_remove_buffer(from, into, ETDP_STREAM_WINDOW - held);
}

static void copy_both_ways(const struct relay *relay)
{
    struct evbuffer *input = bufferevent_get_input(relay->socket);
    bool is_reading = bufferevent_get_enabled(relay->socket) & EV_READ;

    fill(relay->stream->outgoing, input);
    fill(bufferevent_get_output(relay->socket), relay->stream->incoming);
    /* Not by a watermark, at which libevent 2.1 calls back without pause. */
    if (is_reading && evbuffer_get_length(input) > 0)
        bufferevent_disable(relay->socket, EV_READ);
    else if (!is_reading && evbuffer_get_length(input) == 0)
        bufferevent_enable(relay->socket, EV_READ);
}

static void tell_stream(const struct relay *relay)
{
    if (relay->stream->on_use)
        relay->stream->on_use(relay->stream);
    agent_poke(relay->agent);
}

static void on_stream_change(void *context)
{
    struct relay *relay = context;

    if (!relay->stream->has_ended) {
        copy_both_ways(relay);
        return;
    }
    bufferevent_write_buffer(relay->socket, relay->stream->incoming);
    relay->stream->on_change = NULL;
    relay->stream = NULL;
    bufferevent_disable(relay->socket, EV_READ);
    bufferevent_set_timeouts(relay->socket, NULL, &(struct timeval){LINGER_SECONDS});
    if (evbuffer_get_length(bufferevent_get_output(relay->socket)) == 0)
        destroy(relay);
}

static void on_socket_change(struct bufferevent *socket, void *context)
{
    struct relay *relay = context;

    relay->is_answered |= evbuffer_get_length(bufferevent_get_input(socket)) > 0;
    if (relay->stream) {
        copy_both_ways(relay);
        tell_stream(relay);
    } else if (evbuffer_get_length(bufferevent_get_output(socket)) == 0) {
        destroy(relay);
    }
}

static void on_socket_event(struct bufferevent *socket, short events, void *context)
{
    int name_error = bufferevent_socket_get_dns_error(socket);
    const char *cause = name_error ? evutil_gai_strerror(name_error) : strerror(errno);
    struct relay *relay = context;

    if (events & BEV_EVENT_CONNECTED) {
        setsockopt(bufferevent_getfd(socket), IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        /* A backlog belongs in the switch, where echoes and replies can overtake packet-ins. */
        setsockopt(bufferevent_getfd(socket), IPPROTO_TCP, TCP_NOTSENT_LOWAT, &(int){ETDP_STREAM_WINDOW},
                   sizeof(int));
        return;
    }
    if (relay->stream) {
        if (relay->peer_name && events & BEV_EVENT_ERROR)
            LOG_WARNING("%s: %s; switch %s will try again", relay->peer_name, cause,
                        mac_to_text(relay->stream->node).text);
        bufferevent_read_buffer(socket, relay->stream->outgoing);
        relay->stream->is_closing = true;
        relay->stream->on_change = NULL;
        tell_stream(relay);
    }
    destroy(relay);
}

void relay_start(struct relays *relays, struct agent *agent, struct etdp_stream *stream,
                 struct bufferevent *socket, const char *peer_name)
{
    struct relay *relay = memory_zeroed(sizeof *relay);

    *relay = (struct relay){.owner = relays,
                            .started_at = clock_now_ns(),
                            .agent = agent,
                            .stream = stream,
                            .socket = socket,
                            .peer_name = peer_name};
    LIST_INSERT_HEAD(&relays->list, relay, siblings);
    stream->on_change = on_stream_change;
    stream->user = relay;
    bufferevent_setcb(socket, on_socket_change, on_socket_change, on_socket_event, relay);

    bufferevent_enable(socket, EV_READ | EV_WRITE);
}

struct relay_census relay_take_census(const struct relays *relays)
{
    struct relay_census census = {.waiting_since = CLOCK_NEVER};
    const struct relay *relay;

    LIST_FOREACH (relay, &relays->list, siblings) {
        if (relay->is_answered)
            census.n_answered++;
        else
            census.waiting_since = MIN(census.waiting_since, relay->started_at);
    }
    return census;
}

void relay_end_all(struct relays *relays)
{
    for (struct relay *relay = LIST_FIRST(&relays->list), *next; relay; relay = next) {
        next = LIST_NEXT(relay, siblings);
        on_socket_event(relay->socket, BEV_EVENT_EOF, relay);
    }
}

void relay_stop_all(struct relays *relays)
{
    for (struct relay *relay = LIST_FIRST(&relays->list), *next; relay; relay = next) {
        next = LIST_NEXT(relay, siblings);
        destroy(relay);
    }
}
