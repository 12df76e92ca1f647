#include "root/web_events.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>

#include "lib/memory.h"
#include "lib/timer.h"

#define MAX_UNSENT ((size_t)64 << 10)
#define MAX_STALL_SECONDS 30
#define HEARTBEAT_MS 5000

struct follower {
    struct web_events *events;
    struct evhttp_request *request; /* NULL once the reply has ended */
    struct bufferevent *socket;
    struct control_stream *items;
    struct event *wake;
    struct event *heartbeat;
};

static void send_what_is_ready(struct evhttp_connection *connection, void *context);

static bool is_sending(const struct follower *follower)
{
    return evbuffer_get_length(bufferevent_get_output(follower->socket)) > 0;
}

/* Takes over the chunk. */
static void send_chunk(struct follower *follower, struct evbuffer *chunk)
{
    evhttp_send_reply_chunk_with_cb(follower->request, chunk, send_what_is_ready, follower);
    evbuffer_free(chunk);
}

/* One chunk at a time, so that a slow reader's backlog stays in the event publisher, which bounds it. */
static void send_what_is_ready(struct evhttp_connection *connection, void *context)
{
    struct follower *follower = context;
    struct evhttp_request *request = follower->request;
    bool is_finished = false;
    struct evbuffer *chunk;

    if (!request || is_sending(follower))
        return;
    chunk = memory_checked(evbuffer_new());
    while (!is_finished && evbuffer_get_length(chunk) < MAX_UNSENT) {
        json_t *item = follower->items->next(follower->items, &is_finished);
        char *text;

        if (!item)
            break;
        text = memory_checked(json_dumps(item, JSON_COMPACT));
        evbuffer_add_printf(chunk, "data: %s\n\n", text);
        free(text);
        json_decref(item);
    }
    send_chunk(follower, chunk);
    if (is_finished) {
        follower->request = NULL;
        evhttp_send_reply_end(request);
    }
}

static void on_wake(int fd, short events, void *follower)
{
    send_what_is_ready(NULL, follower);
}

/* It lets each end notice that the other has vanished. */
static void on_heartbeat(int fd, short events, void *context)
{
    struct follower *follower = context;
    struct evbuffer *chunk;

    timer_restart(follower->heartbeat, HEARTBEAT_MS);
    if (!follower->request || is_sending(follower))
        return;
    chunk = memory_checked(evbuffer_new());
    evbuffer_add_printf(chunk, "event: heartbeat\ndata: {}\n\n");
    send_chunk(follower, chunk);
}

static void on_close(void *context)
{
    struct follower *follower = context;

    /* When a connection fails, evhttp detaches an unfinished request and leaves it to its user. */
    if (follower->request && !evhttp_request_get_connection(follower->request))
        evhttp_request_free(follower->request);
    follower->events->n_followers--;
    follower->items->destroy(follower->items);
    event_free(follower->wake);
    event_free(follower->heartbeat);
    free(follower);
}

void web_events_serve(struct web_events *events, struct evhttp_request *request)
{
    struct evhttp_connection *connection = evhttp_request_get_connection(request);
    struct event_base *loop = evhttp_connection_get_base(connection);
    struct follower *follower = memory_zeroed(sizeof *follower);
    struct evbuffer *chunk = memory_checked(evbuffer_new());

    *follower = (struct follower){
        .events = events,
        .request = request,
        .socket = evhttp_connection_get_bufferevent(connection),
        .items = event_publisher_subscribe(events->publisher),
        .wake = memory_checked(evtimer_new(loop, on_wake, follower)),
        .heartbeat = memory_checked(evtimer_new(loop, on_heartbeat, follower)),
    };
    follower->items->wake = follower->wake;
    events->n_followers++;
    web_guests_keep(events->guests, connection, on_close, follower);
    bufferevent_set_timeouts(follower->socket, NULL, &(struct timeval){.tv_sec = MAX_STALL_SECONDS});
    timer_restart(follower->heartbeat, HEARTBEAT_MS);
    evhttp_send_reply_start(request, HTTP_OK, NULL);
    evbuffer_add_printf(chunk, "retry: 1000\n\n");
    send_chunk(follower, chunk);
}
