#include "lib/web_guests.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <sys/queue.h>

#include "lib/memory.h"
#include "lib/timer.h"

#define MAX_STAY_MS 30000
#define MAX_UNREAD ((size_t)32 << 10)

struct guest {
    TAILQ_ENTRY(guest) siblings;
    struct web_guests *guests;
    struct evhttp_connection *connection;
    struct event *deadline;
    void (*on_close)(void *context); /* set if it is kept */
    void *context;
};

struct web_guests {
    struct event_base *loop;
    TAILQ_HEAD(, guest) by_age;
    unsigned count;
    struct bufferevent *newcomer; /* until evhttp has made a connection of it */
    struct event *admission;
};

static void on_deadline(int fd, short events, void *guest)
{
    evhttp_connection_free(((struct guest *)guest)->connection);
}

/* While it replies, evhttp reads on and keeps all that comes. */
static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *guest)
{
    if (evbuffer_get_length(input) > MAX_UNREAD)
        event_active(((struct guest *)guest)->deadline, EV_TIMEOUT, 0);
}

static void on_closed(struct evhttp_connection *connection, void *context)
{
    struct guest *guest = context;

    if (guest->on_close)
        guest->on_close(guest->context);
    evbuffer_remove_cb(bufferevent_get_input(evhttp_connection_get_bufferevent(connection)), on_input, guest);
    TAILQ_REMOVE(&guest->guests->by_age, guest, siblings);
    guest->guests->count--;
    event_free(guest->deadline);
    free(guest);
}

static void expel_oldest(const struct web_guests *guests)
{
    const struct guest *guest = TAILQ_FIRST(&guests->by_age);

    while (guest->on_close)
        guest = TAILQ_NEXT(guest, siblings);
    evhttp_connection_free(guest->connection);
}

static void add_guest(struct web_guests *guests, struct evhttp_connection *connection)
{
    struct guest *guest = memory_zeroed(sizeof *guest);

    guest->guests = guests;
    guest->connection = connection;
    guest->deadline = memory_checked(evtimer_new(guests->loop, on_deadline, guest));
    timer_restart(guest->deadline, MAX_STAY_MS);
    evbuffer_add_cb(bufferevent_get_input(evhttp_connection_get_bufferevent(connection)), on_input, guest);
    evhttp_connection_set_closecb(connection, on_closed, guest);
    TAILQ_INSERT_TAIL(&guests->by_age, guest, siblings);
    if (++guests->count > WEB_GUESTS_MAX)
        expel_oldest(guests);
}

/* Before its first request, a connection shows only as the argument of its socket's callbacks. That is NULL
 * if evhttp has dropped it already. */
static void admit_newcomer(struct web_guests *guests)
{
    void *connection;

    if (!guests->newcomer)
        return;
    bufferevent_getcb(guests->newcomer, NULL, NULL, NULL, &connection);
    bufferevent_decref(guests->newcomer);
    guests->newcomer = NULL;
    if (connection)
        add_guest(guests, connection);
}

static void on_admission(int fd, short events, void *guests)
{
    admit_newcomer(guests);
}

static struct bufferevent *make_socket(struct event_base *loop, void *context)
{
    struct web_guests *guests = context;

    admit_newcomer(guests);
    guests->newcomer = memory_checked(bufferevent_socket_new(loop, -1, 0));
    bufferevent_incref(guests->newcomer);
    event_active(guests->admission, EV_TIMEOUT, 0);
    return guests->newcomer;
}

struct web_guests *web_guests_create(struct event_base *loop, struct evhttp *http)
{
    struct web_guests *guests = memory_zeroed(sizeof *guests);

    guests->loop = loop;
    TAILQ_INIT(&guests->by_age);
    guests->admission = memory_checked(evtimer_new(loop, on_admission, guests));
    evhttp_set_bevcb(http, make_socket, guests);
    return guests;
}

void web_guests_destroy(struct web_guests *guests)
{
    if (guests->newcomer)
        bufferevent_decref(guests->newcomer);
    event_free(guests->admission);
    free(guests);
}

void web_guests_keep(struct web_guests *guests, const struct evhttp_connection *connection,
                     void (*on_close)(void *context), void *context)
{
    struct guest *guest = TAILQ_FIRST(&guests->by_age);

    while (guest->connection != connection)
        guest = TAILQ_NEXT(guest, siblings);
    evtimer_del(guest->deadline);
    guest->on_close = on_close;
    guest->context = context;
}
