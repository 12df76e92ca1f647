#include "root/event_publisher.h"

#include <pthread.h>
#include <unistd.h>

#include "lib/doorbell.h"
#include "lib/log.h"
#include "lib/mac.h"
#include "lib/memory.h"
#include "node/agent_status.h"
#include "root/graph.h"
#include "root/view_json.h"

#define MAX_FAILURES 1024
#define MAX_UNREAD_EVENTS 200000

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

struct bulletin {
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
    struct bulletin *bulletin = context;
    json_t *event = make_event(name, details);
    struct subscriber *subscriber;

    LIST_FOREACH (subscriber, &bulletin->subscribers, siblings) {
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

static json_t *current_graph(struct bulletin *bulletin)
{
    if (!bulletin->graph) {
        bulletin->graph = view_json(bulletin->view);
        if (bulletin->chart)
            graph_add_chart(bulletin->graph, bulletin->chart, bulletin->root_id);
    }
    return bulletin->graph;
}

static void note_change(struct bulletin *bulletin)
{
    json_t *before = bulletin->graph;

    bulletin->graph = NULL;
    if (!LIST_EMPTY(&bulletin->subscribers))
        graph_compare(before, current_graph(bulletin), announce, bulletin);
    json_decref(before);
}

static void on_rung(int fd, short events, void *context)
{
    struct bulletin *bulletin = context;
    struct post post;
    eventfd_t rings;

    eventfd_read(fd, &rings);
    pthread_mutex_lock(&bulletin->lock);
    post = bulletin->posted;
    bulletin->posted.view = NULL;
    bulletin->posted.n_failures = 0;
    pthread_mutex_unlock(&bulletin->lock);
    for (const struct etdp_failure *failure = post.failures; failure < post.failures + post.n_failures;
         failure++) {
        LOG_INFO("node %s has lost its neighbour on port %u", mac_to_text(failure->node).text, failure->port);
        announce(bulletin, "failure",
                 json_pack("{so si}", "id", agent_status_mac(failure->node), "port", failure->port));
    }
    if (!post.view)
        return;
    view_release(bulletin->view);
    bulletin->view = post.view;
    note_change(bulletin);
}

struct bulletin *bulletin_create(struct event_base *loop, struct error *error)
{
    int doorbell = doorbell_open(error);
    struct bulletin *bulletin;
    struct map nothing;

    if (doorbell < 0)
        return NULL;
    map_init(&nothing, 0);
    bulletin = memory_zeroed(sizeof *bulletin);
    pthread_mutex_init(&bulletin->lock, NULL);
    bulletin->doorbell = doorbell;
    bulletin->view = view_build(&nothing);
    bulletin->rung = memory_checked(event_new(loop, doorbell, EV_READ | EV_PERSIST, on_rung, bulletin));
    event_add(bulletin->rung, NULL);
    return bulletin;
}

void bulletin_destroy(struct bulletin *bulletin)
{
    view_release(bulletin->view);
    view_release(bulletin->posted.view);
    json_decref(bulletin->graph);
    event_free(bulletin->rung);
    close(bulletin->doorbell);
    pthread_mutex_destroy(&bulletin->lock);
    free(bulletin);
}

void bulletin_post_view(struct bulletin *bulletin, struct view *view)
{
    pthread_mutex_lock(&bulletin->lock);
    view_release(bulletin->posted.view);
    bulletin->posted.view = view_hold(view);
    pthread_mutex_unlock(&bulletin->lock);
    eventfd_write(bulletin->doorbell, 1);
}

void bulletin_post_failure(struct bulletin *bulletin, uint64_t node, uint16_t port)
{
    struct post *posted = &bulletin->posted;

    bulletin->n_failures++;
    pthread_mutex_lock(&bulletin->lock);
    if (posted->n_failures < MAX_FAILURES)
        posted->failures[posted->n_failures++] = (struct etdp_failure){node, port};
    pthread_mutex_unlock(&bulletin->lock);
    eventfd_write(bulletin->doorbell, 1);
}

void bulletin_post_chart(struct bulletin *bulletin, struct hddp_chart *chart, uint64_t root_id)
{
    bulletin->chart = chart;
    bulletin->root_id = root_id;
    note_change(bulletin);
}

json_t *bulletin_topology(struct bulletin *bulletin)
{
    return json_incref(current_graph(bulletin));
}

const struct view *bulletin_view(const struct bulletin *bulletin)
{
    return bulletin->view;
}

uint64_t bulletin_count_failures(const struct bulletin *bulletin)
{
    return bulletin->n_failures;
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

struct control_stream *bulletin_subscribe(struct bulletin *bulletin)
{
    struct subscriber *subscriber = memory_zeroed(sizeof *subscriber);
    size_t n_nodes = json_array_size(json_object_get(current_graph(bulletin), "nodes"));

    subscriber->stream = (struct control_stream){next_event, unsubscribe};
    subscriber->events =
        json_pack("[o]", make_event("start", json_pack("{sI}", "nodes", (json_int_t)n_nodes)));
    LIST_INSERT_HEAD(&bulletin->subscribers, subscriber, siblings);
    return &subscriber->stream;
}
