#include "root/event_publisher.h"

#include <pthread.h>
#include <unistd.h>

#include "lib/doorbell.h"
#include "lib/log.h"
#include "lib/mac.h"
#include "lib/memory.h"
#include "node/agent_status.h"
#include "root/graph.h"
#include "root/registry_json.h"
#include "root/view_json.h"

#define MAX_FAILURES 1024
#define MAX_UNREAD_EVENTS 200000
#define EVENTS_WITH_NETWORK 200

struct subscriber {
    struct control_stream stream;
    LIST_ENTRY(subscriber) siblings;
    json_t *events;
    size_t n_read;
    bool has_overflowed;
};

struct post {
    struct view *view;
    unsigned n_failures;
    struct etdp_failure failures[MAX_FAILURES];
};

struct event_publisher {
    pthread_mutex_t lock;
    struct post posted;
    int doorbell;
    struct event *rung;
    struct view *view;
    struct hddp_chart *chart;
    uint64_t root_id;
    _Atomic uint64_t n_failures;
    json_t *graph; /* of both; NULL while nobody has asked for it */
    LIST_HEAD(, subscriber) subscribers;
    struct tracker *tracker;
};

/* Takes over the details. */
static json_t *make_event(const char *name, json_t *details)
{
    struct timespec now;
    json_t *event;

    clock_gettime(CLOCK_REALTIME, &now);
    event =
        json_pack("{ss sI}", "event", name, "time_ms", (json_int_t)now.tv_sec * 1000 + now.tv_nsec / 1000000);
    json_object_update_new(event, details);
    return event;
}

static void announce(void *context, const char *name, json_t *details)
{
    struct event_publisher *publisher = context;
    json_t *event = make_event(name, details);
    struct subscriber *subscriber;

    LIST_FOREACH (subscriber, &publisher->subscribers, siblings) {
        if (subscriber->has_overflowed)
            continue;
        subscriber->has_overflowed = json_array_size(subscriber->events) == MAX_UNREAD_EVENTS;
        json_array_append_new(subscriber->events, subscriber->has_overflowed
                                                      ? make_event("overflow", json_object())
                                                      : json_incref(event));
        event_active(subscriber->stream.wake, EV_TIMEOUT, 0);
    }
    json_decref(event);
}

static json_t *current_graph(struct event_publisher *publisher)
{
    if (!publisher->graph) {
        publisher->graph = view_json(publisher->view);
        if (publisher->chart)
            graph_add_chart(publisher->graph, publisher->chart, publisher->root_id);
    }
    return publisher->graph;
}

static json_t *graph_for_tracker(void *publisher)
{
    return current_graph(publisher);
}

static void note_change(struct event_publisher *publisher)
{
    json_t *before = publisher->graph;

    publisher->graph = NULL;
    if (!LIST_EMPTY(&publisher->subscribers))
        graph_compare(before, current_graph(publisher), announce, publisher);
    json_decref(before);
    tracker_note_change(publisher->tracker);
}

static void on_rung(int fd, short events, void *context)
{
    struct event_publisher *publisher = context;
    struct post post;
    eventfd_t rings;

    eventfd_read(fd, &rings);
    pthread_mutex_lock(&publisher->lock);
    post = publisher->posted;
    publisher->posted.view = NULL;
    publisher->posted.n_failures = 0;
    pthread_mutex_unlock(&publisher->lock);
    for (const struct etdp_failure *failure = post.failures; failure < post.failures + post.n_failures;
         failure++) {
        LOG_INFO("node %s has lost its neighbour on port %u", mac_to_text(failure->node).text, failure->port);
        announce(publisher, "failure",
                 json_pack("{so si}", "id", agent_status_mac(failure->node), "port", failure->port));
    }
    if (!post.view)
        return;
    view_release(publisher->view);
    publisher->view = post.view;
    note_change(publisher);
}

struct event_publisher *event_publisher_create(struct event_base *loop, struct error *error)
{
    int doorbell = doorbell_open(error);
    struct event_publisher *publisher;
    struct map nothing;

    if (doorbell < 0)
        return NULL;
    map_init(&nothing, 0);
    publisher = memory_zeroed(sizeof *publisher);
    pthread_mutex_init(&publisher->lock, NULL);
    publisher->doorbell = doorbell;
    publisher->view = view_build(&nothing);
    publisher->rung = memory_checked(event_new(loop, doorbell, EV_READ | EV_PERSIST, on_rung, publisher));
    event_add(publisher->rung, NULL);
    publisher->tracker = tracker_create(loop, graph_for_tracker, publisher);
    return publisher;
}

void event_publisher_destroy(struct event_publisher *publisher)
{
    tracker_destroy(publisher->tracker);
    view_release(publisher->view);
    view_release(publisher->posted.view);
    json_decref(publisher->graph);
    event_free(publisher->rung);
    close(publisher->doorbell);
    pthread_mutex_destroy(&publisher->lock);
    free(publisher);
}

void event_publisher_post_view(struct event_publisher *publisher, struct view *view)
{
    pthread_mutex_lock(&publisher->lock);
    view_release(publisher->posted.view);
    publisher->posted.view = view_hold(view);
    pthread_mutex_unlock(&publisher->lock);
    eventfd_write(publisher->doorbell, 1);
}

void event_publisher_post_failure(struct event_publisher *publisher, uint64_t node, uint16_t port)
{
    struct post *posted = &publisher->posted;

    publisher->n_failures++;
    pthread_mutex_lock(&publisher->lock);
    if (posted->n_failures < MAX_FAILURES)
        posted->failures[posted->n_failures++] = (struct etdp_failure){node, port};
    pthread_mutex_unlock(&publisher->lock);
    eventfd_write(publisher->doorbell, 1);
}

void event_publisher_post_chart(struct event_publisher *publisher, struct hddp_chart *chart, uint64_t root_id)
{
    publisher->chart = chart;
    publisher->root_id = root_id;
    note_change(publisher);
}

json_t *event_publisher_topology(struct event_publisher *publisher)
{
    return json_incref(current_graph(publisher));
}

struct tracker *event_publisher_tracker(const struct event_publisher *publisher)
{
    return publisher->tracker;
}

json_t *event_publisher_network(struct event_publisher *publisher)
{
    const struct registry *registry = tracker_catch_up(publisher->tracker);

    return json_pack("{sI sI sI sO so so so}", "revision", (json_int_t)registry->revision, "now_ms",
                     (json_int_t)tracker_now().unix_ms, "started_ms", (json_int_t)registry->started.unix_ms,
                     "topology", current_graph(publisher), "faults",
                     registry_json_faults(registry, tracker_expected(publisher->tracker), true), "awaited",
                     registry_json_awaited(registry), "history",
                     history_list(&registry->history, EVENTS_WITH_NETWORK));
}

uint64_t event_publisher_revision(struct event_publisher *publisher)
{
    return tracker_catch_up(publisher->tracker)->revision;
}

const struct view *event_publisher_view(const struct event_publisher *publisher)
{
    return publisher->view;
}

uint64_t event_publisher_count_failures(const struct event_publisher *publisher)
{
    return publisher->n_failures;
}

static json_t *next_event(struct control_stream *stream, bool *is_finished)
{
    struct subscriber *subscriber = CONTAINER_OF(stream, struct subscriber, stream);
    json_t *event = json_incref(json_array_get(subscriber->events, subscriber->n_read++));

    if (subscriber->n_read >= json_array_size(subscriber->events)) {
        json_array_clear(subscriber->events);
        subscriber->n_read = 0;
        *is_finished = subscriber->has_overflowed;
    }
    return event;
}

static void unsubscribe(struct control_stream *stream)
{
    struct subscriber *subscriber = CONTAINER_OF(stream, struct subscriber, stream);

    LIST_REMOVE(subscriber, siblings);
    json_decref(subscriber->events);
    free(subscriber);
}

struct control_stream *event_publisher_subscribe(struct event_publisher *publisher)
{
    struct subscriber *subscriber = memory_zeroed(sizeof *subscriber);
    size_t n_nodes = json_array_size(json_object_get(current_graph(publisher), "nodes"));

    subscriber->stream = (struct control_stream){next_event, unsubscribe};
    subscriber->events =
        json_pack("[o]", make_event("start", json_pack("{sI}", "nodes", (json_int_t)n_nodes)));
    LIST_INSERT_HEAD(&publisher->subscribers, subscriber, siblings);
    return &subscriber->stream;
}
