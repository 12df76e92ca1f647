#include "openflow/endpoint.h"

#include <errno.h>
#include <event2/dns.h>

#include "runtime/clock.h"
#include "runtime/listener.h"
#include "runtime/log.h"
#include "runtime/memory.h"
#include "runtime/timer.h"

#define FIRST_BACKOFF_MS 250

struct connection {
    LIST_ENTRY(connection) siblings;
    struct endpoint *endpoint;
    struct channel *channel;
    uint64_t ready_ns; /* 0 before the hellos */
};

struct endpoint {
    const struct target *target;
    struct endpoint_owner *owner;
    LIST_HEAD(, connection) connections;
    struct listener *listener;
    struct evdns_base *resolver;
    struct event *retry;
    unsigned backoff_ms;
    bool has_reported_failure;
};

static void schedule_retry(struct endpoint *endpoint, const char *cause)
{
    endpoint->backoff_ms =
        MIN(MAX(FIRST_BACKOFF_MS, 2 * endpoint->backoff_ms), endpoint->owner->settings->max_backoff_ms);
    timer_restart(endpoint->retry, endpoint->backoff_ms);
    if (!endpoint->has_reported_failure)
        LOG_LIMITED(LOG_LEVEL_WARNING, "%s: %s; trying again", endpoint->target->text, cause);
    LOG_DEBUG("%s: next attempt in %u ms", endpoint->target->text, endpoint->backoff_ms);
    endpoint->has_reported_failure = true;
}

static void on_ready(void *context)
{
    struct connection *connection = context;
    struct endpoint *endpoint = connection->endpoint;

    connection->ready_ns = clock_now_ns();
    endpoint->has_reported_failure = false;
    if (!endpoint->listener)
        LOG_LIMITED(LOG_LEVEL_INFO, "%s: connected", endpoint->target->text);
    endpoint->owner->on_change(endpoint->owner);
}

static enum refusal on_request(void *context, uint8_t type, uint32_t xid, struct reader body)
{
    struct connection *connection = context;

    return request_serve(connection->endpoint->owner->requests, connection->channel, type, xid, body);
}

static void on_pause(void *context)
{
    datapath_note_changes(((struct connection *)context)->endpoint->owner->requests->datapath);
}

static void remove_connection(struct connection *connection)
{
    LIST_REMOVE(connection, siblings);
    channel_destroy(connection->channel);
    free(connection);
}

static void on_end(void *context, const char *cause)
{
    struct connection *connection = context;
    struct endpoint *endpoint = connection->endpoint;

    /* A controller that greets and hangs up at once is backed off from like one that refuses. */
    if (connection->ready_ns && clock_now_ns() - connection->ready_ns >= endpoint->backoff_ms * NS_PER_MS)
        endpoint->backoff_ms = 0;
    remove_connection(connection);
    if (endpoint->listener)
        LOG_DEBUG("%s: %s", endpoint->target->text, cause);
    else
        schedule_retry(endpoint, cause);
    endpoint->owner->on_change(endpoint->owner);
}

static void add_connection(void *context, struct bufferevent *stream, const struct target *target)
{
    static const struct channel_events events = {on_ready, on_request, on_pause, on_end};
    struct connection *connection = memory_zeroed(sizeof *connection);
    struct endpoint *endpoint = context;

    connection->endpoint = endpoint;
    connection->channel = channel_create(stream, target->text, endpoint->owner->settings->probe_interval_ms,
                                         &events, connection);
    LIST_INSERT_HEAD(&endpoint->connections, connection, siblings);
}

static void dial(int fd, short events, void *context)
{
    struct endpoint *endpoint = context;
    const struct target *target = endpoint->target;
    struct bufferevent *stream =
        memory_checked(bufferevent_socket_new(endpoint->owner->loop, -1, BEV_OPT_CLOSE_ON_FREE));
    int result;

    /* The channel first, since a failure may be reported before connecting returns. */
    add_connection(endpoint, stream, target);
    if (target->host[0])
        result = bufferevent_socket_connect_hostname(stream, endpoint->resolver, AF_UNSPEC, target->host,
                                                     target->port);
    else
        result = bufferevent_socket_connect(stream, &target->address.any, (int)target->address_size);
    if (result != 0)
        on_end(LIST_FIRST(&endpoint->connections), strerror(errno));
}

static void log_nothing(int is_warning, const char *text)
{
}

struct endpoint *endpoint_open(const struct target *target, struct endpoint_owner *owner, struct error *error)
{
    struct endpoint *endpoint = memory_zeroed(sizeof *endpoint);

    endpoint->target = target;
    endpoint->owner = owner;
    if (target->passive) {
        endpoint->listener = listener_open(owner->loop, target, add_connection, endpoint, error);
        if (endpoint->listener)
            return endpoint;
        free(endpoint);
        return NULL;
    }
    if (target->host[0]) {
        evdns_set_log_fn(log_nothing); /* the channel reports a name that cannot be resolved */
        endpoint->resolver = memory_checked(evdns_base_new(owner->loop, EVDNS_BASE_DISABLE_WHEN_INACTIVE));
        evdns_base_resolv_conf_parse(endpoint->resolver, DNS_OPTIONS_ALL, "/etc/resolv.conf");
    }
    endpoint->retry = memory_checked(evtimer_new(owner->loop, dial, endpoint));
    event_active(endpoint->retry, EV_TIMEOUT, 0);
    return endpoint;
}

void endpoint_close(struct endpoint *endpoint)
{
    for (struct connection *connection = LIST_FIRST(&endpoint->connections), *next; connection;
         connection = next) {
        next = LIST_NEXT(connection, siblings);
        remove_connection(connection);
    }
    if (endpoint->listener)
        listener_close(endpoint->listener);
    if (endpoint->retry)
        event_free(endpoint->retry);
    if (endpoint->resolver)
        evdns_base_free(endpoint->resolver, 0);
    free(endpoint);
}

unsigned endpoint_count_ready(const struct endpoint *endpoint)
{
    const struct connection *connection;
    unsigned count = 0;

    LIST_FOREACH (connection, &endpoint->connections, siblings)
        count += channel_is_ready(connection->channel);
    return count;
}

unsigned endpoint_broadcast(const struct endpoint *endpoint, const struct writer *message, bool may_drop)
{
    const struct connection *connection;
    unsigned count = 0;

    LIST_FOREACH (connection, &endpoint->connections, siblings) {
        if (channel_is_ready(connection->channel) &&
            !(may_drop && channel_is_backlogged(connection->channel))) {
            channel_send(connection->channel, message->bytes, message->size);
            count++;
        }
    }
    return count;
}
