#include "openflow/server/endpoint.h"

#include <errno.h>

#include "lib/channel/openflow_error_codec.h"
#include "lib/clock.h"
#include "lib/dialer.h"
#include "lib/listener.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "lib/timer.h"
#include "node/inband.h"
#include "openflow/server/connection_life.h"
#include "openflow/server/dispatch.h"
#include "openflow/server/request.h"

#define FIRST_BACKOFF_MS 250
#define MAX_PEERS 1024 /* of a listener */

/* Dials one controller again and again. A root may have several, so an in-band target has one for each. */
struct caller {
    struct endpoint *endpoint;
    unsigned index;
    char name[sizeof((struct target *)0)->text + sizeof " 8"];
    struct peer *peer; /* or NULL */
    struct event *retry;
    unsigned backoff_ms;
    bool has_reported_failure;
};

struct peer {
    LIST_ENTRY(peer) siblings;
    struct endpoint *endpoint;
    struct caller *caller; /* NULL at a listener */
    struct channel *channel;
    struct connection *connection; /* NULL before the hellos */
    uint64_t ready_ns;
};

struct endpoint {
    struct target target;
    struct endpoint_owner *owner;
    LIST_HEAD(, peer) peers;
    unsigned n_peers;
    struct listener *listener;
    struct dialer dialer;
    struct inband *inband;
    struct caller *callers;
    unsigned n_callers;
    struct endpoint_counts counts; /* only those that add up */
};

static bool is_wanted(const struct caller *caller)
{
    return caller->index == 0 || caller->index < inband_count_controllers(caller->endpoint->inband);
}

static void schedule_retry(struct caller *caller, const char *cause)
{
    if (!is_wanted(caller))
        return;
    caller->backoff_ms = MIN(MAX(FIRST_BACKOFF_MS, 2 * caller->backoff_ms),
                             caller->endpoint->owner->state->settings->max_backoff_ms);
    timer_restart(caller->retry, caller->backoff_ms);
    if (!caller->has_reported_failure)
        LOG_WARNING("%s: %s; trying again", caller->name, cause);
    LOG_DEBUG("%s: next attempt in %u ms", caller->name, caller->backoff_ms);
    caller->has_reported_failure = true;
}

static void on_ready(void *context)
{
    struct peer *peer = context;
    struct endpoint *endpoint = peer->endpoint;

    peer->connection = connection_life_open(endpoint->owner->state, peer->channel, &endpoint->target);
    peer->ready_ns = clock_now_ns();
    endpoint->counts.n_connections++;
    if (peer->caller) {
        peer->caller->has_reported_failure = false;
        LOG_INFO("%s: connected", peer->caller->name);
    }
    endpoint->owner->on_change(endpoint->owner);
}

static enum openflow_error on_request(void *context, const uint8_t *message)
{
    const struct peer *peer = context;
    uint16_t old_id = peer->connection->controller_id;
    enum openflow_error of_error = dispatch_request(peer->connection, message);

    peer->endpoint->counts.n_requests++;
    peer->endpoint->counts.n_errors += of_error != ACCEPTED;
    if (peer->connection->controller_id != old_id)
        peer->endpoint->owner->on_change(peer->endpoint->owner);
    return of_error;
}

static void on_written(void *context)
{
    connection_life_catch_up(((struct peer *)context)->connection);
}

static void on_pause(void *context)
{
    const struct peer *peer = context;

    datapath_note_changes(peer->endpoint->owner->state->datapath);
    if (peer->connection)
        connection_life_catch_up(peer->connection);
}

static bool needs_no_task(void *context, const uint8_t *header)
{
    return dispatch_needs_no_task(((struct peer *)context)->connection, header);
}

static void remove_peer(struct peer *peer)
{
    channel_stop(peer->channel);
    LIST_REMOVE(peer, siblings);
    peer->endpoint->n_peers--;
    if (peer->caller)
        peer->caller->peer = NULL;
    if (peer->connection)
        connection_life_close(peer->connection);
    channel_destroy(peer->channel);
    free(peer);
}

static void on_end(void *context, const char *cause)
{
    struct peer *peer = context;
    struct endpoint *endpoint = peer->endpoint;
    struct caller *caller = peer->caller;

    /* A controller that greets and hangs up at once is backed off from like one that refuses. */
    if (caller && peer->ready_ns && clock_now_ns() - peer->ready_ns >= caller->backoff_ms * NS_PER_MS)
        caller->backoff_ms = 0;
    if (caller)
        schedule_retry(caller, cause);
    else
        LOG_DEBUG("%s: %s", endpoint->target.text, cause);
    remove_peer(peer);
    endpoint->owner->on_change(endpoint->owner);
}

/* On a connected socket, or with -1 for one that is still to connect. */
static struct bufferevent *add_peer(struct endpoint *endpoint, struct caller *caller, int fd)
{
    static const struct channel_events events = {on_ready, on_request, on_written,   on_pause,
                                                 on_end,   NULL,       needs_no_task};
    const struct endpoint_owner *owner = endpoint->owner;
    const struct settings *settings = owner->state->settings;
    struct peer *peer = memory_zeroed(sizeof *peer);
    struct bufferevent *stream =
        endpoint->target.uses_tls
            ? tls_open_stream(owner->tls, owner->loop, fd, endpoint->target.passive)
            : memory_checked(bufferevent_socket_new(owner->loop, fd, BEV_OPT_CLOSE_ON_FREE));

    if (endpoint->target.uses_tls && !endpoint->target.passive)
        tls_name_server(stream, endpoint->target.host);
    peer->endpoint = endpoint;
    peer->caller = caller;
    if (caller)
        caller->peer = peer;
    peer->channel = channel_create(stream, endpoint->target.text,
                                   (struct channel_settings){settings->versions, settings->probe_interval_ms},
                                   &events, peer);
    LIST_INSERT_HEAD(&endpoint->peers, peer, siblings);
    endpoint->n_peers++;
    return stream;
}

/* In OpenFlow 1.0, which every peer can read. Over TLS there is no telling it. */
static void turn_away(const struct endpoint *endpoint, int fd)
{
    struct writer writer = {0};
    struct error cause;

    error_format(&cause, "the listener has %d connections already; close some", MAX_PEERS);
    LOG_WARNING("%s: %s", endpoint->target.text, cause.text);
    openflow_error_write(&writer, OFP_VERSION_1_0, 0, REFUSED_HELLO_TOO_MANY_CONNECTIONS, false);
    write_bytes(&writer, cause.text, strlen(cause.text));
    store_be16(writer.bytes + 2, writer.size);
    listener_turn_away(fd, writer.bytes, endpoint->target.uses_tls ? 0 : writer.size);
    free(writer.bytes);
}

static void on_accept(void *context, int fd)
{
    struct endpoint *endpoint = context;

    if (endpoint->n_peers < MAX_PEERS)
        add_peer(endpoint, NULL, fd);
    else
        turn_away(endpoint, fd);
}

static void dial_inband(struct caller *caller)
{
    struct error error;
    int fd = inband_dial(caller->endpoint->inband, caller->index, &error);

    if (fd >= 0)
        add_peer(caller->endpoint, caller, fd);
    else
        schedule_retry(caller, error.text);
}

static void dial(int fd, short events, void *context)
{
    struct caller *caller = context;
    struct endpoint *endpoint = caller->endpoint;

    if (endpoint->inband)
        dial_inband(caller);
    /* The channel first, since a failure may be reported before connecting returns. */
    else if (!dialer_connect(&endpoint->dialer, add_peer(endpoint, caller, -1)))
        on_end(caller->peer, strerror(errno));
}

/* The earlier failures say nothing of this root. A connection that is left goes on, or is to the last root
 * and is ending. */
static void on_root(void *context)
{
    struct endpoint *endpoint = context;

    for (struct caller *caller = endpoint->callers; caller < endpoint->callers + endpoint->n_callers;
         caller++) {
        caller->backoff_ms = 0;
        if (!caller->peer && is_wanted(caller))
            timer_restart(caller->retry, 0);
    }
}

static void add_callers(struct endpoint *endpoint, unsigned count)
{
    endpoint->callers = memory_zeroed(count * sizeof *endpoint->callers);
    for (; endpoint->n_callers < count; endpoint->n_callers++) {
        struct caller *caller = &endpoint->callers[endpoint->n_callers];

        *caller = (struct caller){endpoint, endpoint->n_callers};
        caller->retry = memory_checked(evtimer_new(endpoint->owner->loop, dial, caller));
        snprintf(caller->name, sizeof caller->name, caller->index ? "%s %c" : "%s", endpoint->target.text,
                 '1' + caller->index);
    }
    event_active(endpoint->callers[0].retry, EV_TIMEOUT, 0);
}

struct endpoint *endpoint_open(const struct target *target, struct endpoint_owner *owner, struct error *error)
{
    struct endpoint *endpoint = memory_zeroed(sizeof *endpoint);

    endpoint->target = *target;
    endpoint->owner = owner;
    if (target->passive)
        endpoint->listener = listener_open(owner->loop, target, on_accept, endpoint, error);
    else if (target->is_inband)
        endpoint->inband = inband_start(owner->state->datapath->agent, owner->loop, on_root, endpoint, error);
    if ((target->passive && !endpoint->listener) || (target->is_inband && !endpoint->inband)) {
        free(endpoint);
        return NULL;
    }
    if (target->passive)
        return endpoint;
    dialer_init(&endpoint->dialer, owner->loop, &endpoint->target);
    add_callers(endpoint, target->is_inband ? ETDP_MAX_CONTROLLERS : 1);
    return endpoint;
}

void endpoint_close(struct endpoint *endpoint)
{
    for (struct peer *peer = LIST_FIRST(&endpoint->peers), *next; peer; peer = next) {
        next = LIST_NEXT(peer, siblings);
        remove_peer(peer);
    }
    if (endpoint->listener)
        listener_close(endpoint->listener);
    for (unsigned i = 0; i < endpoint->n_callers; i++)
        event_free(endpoint->callers[i].retry);
    free(endpoint->callers);
    if (endpoint->inband)
        inband_stop(endpoint->inband);
    dialer_release(&endpoint->dialer);
    free(endpoint);
}

const struct target *endpoint_target(const struct endpoint *endpoint)
{
    return &endpoint->target;
}

unsigned endpoint_count_ready(const struct endpoint *endpoint)
{
    const struct peer *peer;
    unsigned count = 0;

    LIST_FOREACH (peer, &endpoint->peers, siblings)
        count += channel_is_ready(peer->channel);
    return count;
}

struct endpoint_counts endpoint_read_counts(const struct endpoint *endpoint)
{
    struct endpoint_counts counts = endpoint->counts;
    const struct peer *peer;

    counts.n_ready = endpoint_count_ready(endpoint);
    LIST_FOREACH (peer, &endpoint->peers, siblings)
        counts.unsent_bytes += channel_count_queued(peer->channel) - channel_count_sent(peer->channel);
    return counts;
}

bool endpoint_has_helper(const struct endpoint *endpoint)
{
    const struct peer *peer;
    bool has_helper = false;

    LIST_FOREACH (peer, &endpoint->peers, siblings) {
        if (channel_is_ready(peer->channel) && peer->connection->controller_id == 0)
            return false;
        has_helper |= channel_is_ready(peer->channel);
    }
    return has_helper;
}
