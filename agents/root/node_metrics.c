#include "root/node_metrics.h"

#include <errno.h>
#include <event2/bufferevent.h>

#include "lib/log.h"
#include "lib/memory.h"
#include "lib/timer.h"
#include "root/node_samples.h"

#define POLLS_AT_ONCE 16
#define PATIENCE_SECONDS 20
#define FIRST_ROUND_MS 1000 /* the map has formed by then */
#define REQUEST "{\"command\":\"metrics\"}\n"

struct poll {
    struct node_metrics *poller;
    json_t *node; /* of the topology; NULL while this slot is free */
    struct bufferevent *socket;
    struct event *deadline;
    struct evbuffer *line;
    bool is_connected;
};

struct node_metrics {
    struct box *box;
    struct event_publisher *publisher;
    unsigned period_ms;
    struct event *timer;
    struct node_samples samples;
    json_t *round; /* the nodes to poll, by ID */
    void *next;    /* of them */
    struct poll polls[POLLS_AT_ONCE];
};

static void start_polls(struct node_metrics *poller);

static const char *member(json_t *node, const char *name)
{
    const char *text = json_string_value(json_object_get(node, name));

    return text ? text : "";
}

static void release_poll(struct poll *poll)
{
    if (poll->socket)
        bufferevent_free(poll->socket);
    evtimer_del(poll->deadline);
    evbuffer_drain(poll->line, evbuffer_get_length(poll->line));
    json_decref(poll->node);
    poll->socket = NULL;
    poll->node = NULL;
    poll->is_connected = false;
}

/* With a NULL result, the error says why. Only the first of a run of failures is logged. */
static void record(struct poll *poll, json_t *result, struct error *error)
{
    struct node_samples *samples = &poll->poller->samples;
    const char *id = member(poll->node, "id");
    bool had_failed = node_samples_have_failed(samples, id);

    if (!node_samples_take(samples, id, member(poll->node, "name"), result, error) && !had_failed)
        LOG_WARNING("no metrics from node %s: %s", id, error->text);
    release_poll(poll);
}

static void fail(struct poll *poll, const char *reason)
{
    struct error error;

    error_format(&error, "%s", reason);
    record(poll, NULL, &error);
    start_polls(poll->poller);
}

static void take_reply(struct poll *poll, json_t *reply)
{
    json_t *result = json_object_get(reply, "result");
    struct error error;

    if (!result) {
        fail(poll, *member(reply, "error") ? member(reply, "error")
                                           : "its reply is malformed; check that it runs a Knit release");
    } else if (!poll->is_connected) {
        poll->is_connected = true;
        bufferevent_write(poll->socket, REQUEST, sizeof REQUEST - 1);
    } else {
        record(poll, result, &error);
        start_polls(poll->poller);
    }
}

static void on_readable(struct bufferevent *socket, void *context)
{
    struct poll *poll = context;
    struct evbuffer *input = bufferevent_get_input(socket);
    bool is_whole = evbuffer_search_eol(input, NULL, NULL, EVBUFFER_EOL_LF).pos >= 0;
    size_t size;

    evbuffer_add_buffer(poll->line, input);
    size = evbuffer_get_length(poll->line);
    if (size > NODE_SAMPLES_MAX_SIZE) {
        fail(poll, "its reply is longer than 4 MiB; scrape this node itself");
    } else if (is_whole) {
        json_t *reply = json_loadb((const char *)evbuffer_pullup(poll->line, -1), size, 0, NULL);

        evbuffer_drain(poll->line, size);
        take_reply(poll, reply);
        json_decref(reply);
    }
}

static void on_end(struct bufferevent *socket, short events, void *poll)
{
    fail(poll, "the connection was lost; check that the node runs");
}

static void on_deadline(int fd, short events, void *poll)
{
    fail(poll, "it took too long to answer; check its load, and the links on the way to it");
}

static bool dial(struct poll *poll, struct error *error)
{
    const struct box *box = poll->poller->box;
    int ends[2];
    uint64_t id;

    if (!mac_from_text(member(poll->node, "id"), &id, error))
        return false;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0)
        return ERROR_SET(error, "cannot make a socket: %s; raise the limit on open files", strerror(errno));
    poll->socket = memory_checked(bufferevent_socket_new(box->daemon.loop, ends[0], BEV_OPT_CLOSE_ON_FREE));
    bufferevent_setcb(poll->socket, on_readable, NULL, on_end, poll);
    bufferevent_enable(poll->socket, EV_READ);
    timer_restart(poll->deadline, PATIENCE_SECONDS * 1000);
    return remote_commands_call(box->remote, id, ends[1], error);
}

static bool is_being_polled(const struct node_metrics *poller, const char *id)
{
    for (const struct poll *poll = poller->polls; poll < poller->polls + POLLS_AT_ONCE; poll++) {
        if (poll->node && strcmp(member(poll->node, "id"), id) == 0)
            return true;
    }
    return false;
}

static void start_polls(struct node_metrics *poller)
{
    for (struct poll *poll = poller->polls; poll < poller->polls + POLLS_AT_ONCE; poll++) {
        while (!poll->node && poller->next) {
            json_t *node = json_object_iter_value(poller->next);
            struct error error;

            poller->next = json_object_iter_next(poller->round, poller->next);
            if (is_being_polled(poller, member(node, "id")))
                continue;
            poll->node = json_incref(node);
            if (!dial(poll, &error))
                record(poll, NULL, &error);
        }
    }
}

static json_t *list_nodes(const struct node_metrics *poller)
{
    json_t *topology = event_publisher_topology(poller->publisher);
    struct mac_text self = mac_to_text(poller->box->id);
    json_t *nodes = json_object();
    json_t *node;
    size_t i;

    json_array_foreach (json_object_get(topology, "nodes"), i, node) {
        if (json_is_true(json_object_get(node, "takes_commands")) &&
            strcmp(member(node, "id"), self.text) != 0)
            json_object_set(nodes, member(node, "id"), node);
    }
    json_decref(topology);
    return nodes;
}

/* A round that has not reached every node goes on, so that the last are not passed over for ever. */
static void on_timer(int fd, short events, void *context)
{
    struct node_metrics *poller = context;

    timer_restart(poller->timer, poller->period_ms);
    if (poller->next || !poller->box->remote)
        return;
    json_decref(poller->round);
    poller->round = list_nodes(poller);
    poller->next = json_object_iter(poller->round);
    node_samples_keep_only(&poller->samples, poller->round);
    start_polls(poller);
}

static json_t *gather(void *poller)
{
    return node_samples_gather(&((struct node_metrics *)poller)->samples);
}

struct node_metrics *node_metrics_create(struct box *box, struct event_publisher *publisher,
                                         unsigned period_seconds)
{
    struct node_metrics *poller = memory_zeroed(sizeof *poller);

    *poller = (struct node_metrics){box, publisher, period_seconds * 1000};
    node_samples_init(&poller->samples);
    for (struct poll *poll = poller->polls; poll < poller->polls + POLLS_AT_ONCE; poll++) {
        poll->poller = poller;
        poll->deadline = memory_checked(evtimer_new(box->daemon.loop, on_deadline, poll));
        poll->line = memory_checked(evbuffer_new());
    }
    poller->timer = memory_checked(evtimer_new(box->daemon.loop, on_timer, poller));
    timer_restart(poller->timer, FIRST_ROUND_MS);
    box->imports = (struct metrics_imports){gather, poller};
    return poller;
}

void node_metrics_destroy(struct node_metrics *poller)
{
    for (struct poll *poll = poller->polls; poll < poller->polls + POLLS_AT_ONCE; poll++) {
        release_poll(poll);
        event_free(poll->deadline);
        evbuffer_free(poll->line);
    }
    event_free(poller->timer);
    json_decref(poller->round);
    node_samples_release(&poller->samples);
    free(poller);
}
