#include "ports/carrier_watch.h"

#include <unistd.h>

#include "lib/doorbell.h"
#include "lib/log.h"
#include "lib/loop_thread.h"
#include "lib/memory.h"
#include "lib/timer.h"
#include "ports/port_liveness.h"

/* Some DPDK devices have no link interrupt, and others' come late. */
#define POLL_MS 10

struct watched_port {
    struct switch_port *port;
    struct device *device;
    int link_index;
    bool reads_own_link;
    unsigned n_events;
    bool interface_is_up;  /* true if it has no Linux interface */
    bool device_is_up;     /* true unless the device says otherwise */
    bool is_out_of_action; /* its sockets have lost their interface, even if that returns */
};

struct carrier_watch {
    struct loop_thread *thread;
    struct link_monitor *links;
    int doorbell;
    struct event *rung;
    struct event *poll;
    struct watched_port *ports;
    unsigned n_ports;
};

struct request {
    struct carrier_watch *watch;
    struct switch_port *port;
};

static void report(const struct watched_port *watched)
{
    port_liveness_set_fault(watched->port, PORT_FAULT_CARRIER,
                            !watched->interface_is_up || !watched->device_is_up || watched->is_out_of_action);
}

/* A tap goes on working in another namespace, where its carrier cannot be seen. */
static bool works_elsewhere(const struct watched_port *watched)
{
    return watched->port->spec.kind == PORT_KIND_TAP && watched->device->ops->is_attached(watched->device);
}

static void read_interface(const struct carrier_watch *watch, struct watched_port *watched)
{
    struct link_info link;

    if (watched->link_index)
        watched->interface_is_up = link_monitor_query(watch->links, NULL, watched->link_index, &link)
                                       ? link.has_carrier
                                       : works_elsewhere(watched);
}

static void read_device(struct watched_port *watched)
{
    struct device_link link;

    if (!watched->device->ops->read_link(watched->device, &link))
        return;
    if (link.n_events != watched->n_events)
        port_liveness_post_news(watched->port);
    watched->n_events = link.n_events;
    watched->device_is_up = link.has_carrier;
    if (atomic_exchange(&watched->port->device_speed_mbps, link.speed_mbps) != link.speed_mbps &&
        link.has_carrier == !(watched->port->faults & PORT_FAULT_CARRIER))
        port_liveness_post_news(watched->port);
}

/* The notice is taken at its word. A query would wait for the kernel's lock on all interfaces. */
static void on_carrier(void *context, int index, enum link_carrier carrier)
{
    const struct carrier_watch *watch = context;

    for (unsigned i = 0; i < watch->n_ports; i++) {
        struct watched_port *watched = &watch->ports[i];

        if (watched->link_index != index)
            continue;
        watched->interface_is_up = carrier == LINK_GONE ? works_elsewhere(watched) : carrier == LINK_UP;
        watched->is_out_of_action |=
            carrier == LINK_GONE && !watched->reads_own_link && watched->port->spec.kind != PORT_KIND_TAP;
        report(watched);
    }
}

static void on_lost_notices(void *context, const char *name, int index)
{
    const struct carrier_watch *watch = context;

    for (unsigned i = 0; i < watch->n_ports; i++) {
        read_interface(watch, &watch->ports[i]);
        report(&watch->ports[i]);
    }
}

static void on_poll(int fd, short events, void *context)
{
    const struct carrier_watch *watch = context;
    bool has_such_devices = false;
    eventfd_t rings;

    if (events & EV_READ)
        eventfd_read(fd, &rings);
    for (unsigned i = 0; i < watch->n_ports; i++) {
        if (watch->ports[i].reads_own_link) {
            read_device(&watch->ports[i]);
            report(&watch->ports[i]);
            has_such_devices = true;
        }
    }
    if (has_such_devices)
        timer_start_if_idle(watch->poll, POLL_MS);
}

static struct watched_port *find(const struct carrier_watch *watch, const struct switch_port *port)
{
    for (unsigned i = 0; i < watch->n_ports; i++) {
        if (watch->ports[i].port == port)
            return &watch->ports[i];
    }
    return NULL;
}

static struct watched_port *add(struct carrier_watch *watch, struct switch_port *port)
{
    struct device *device = port->device;
    bool reads_own_link = device->ops->read_link;

    watch->ports = memory_resize(watch->ports, (watch->n_ports + 1) * sizeof *watch->ports);
    watch->ports[watch->n_ports] = (struct watched_port){port,
                                                         device,
                                                         device->link_index,
                                                         reads_own_link,
                                                         .interface_is_up = true,
                                                         .device_is_up = !reads_own_link};
    return &watch->ports[watch->n_ports++];
}

static void check(void *context)
{
    const struct request *request = context;
    struct carrier_watch *watch = request->watch;
    struct watched_port *watched;

    link_monitor_catch_up(watch->links); /* or older notices would undo what is read now */
    watched = find(watch, request->port);
    if (!watched)
        watched = add(watch, request->port);
    read_interface(watch, watched);
    if (watched->reads_own_link) {
        read_device(watched);
        timer_start_if_idle(watch->poll, POLL_MS);
    }
    report(watched);
}

void carrier_watch_check(struct carrier_watch *watch, struct switch_port *port)
{
    loop_thread_call(watch->thread, check, &(struct request){watch, port});
}

static void forget(void *context)
{
    const struct request *request = context;
    struct carrier_watch *watch = request->watch;
    struct watched_port *watched = find(watch, request->port);

    if (watched)
        *watched = watch->ports[--watch->n_ports];
    port_liveness_set_fault(request->port, PORT_FAULT_CARRIER, true);
}

void carrier_watch_remove(struct carrier_watch *watch, struct switch_port *port)
{
    loop_thread_call(watch->thread, forget, &(struct request){watch, port});
}

static bool start(struct carrier_watch *watch, struct error *error)
{
    struct event_base *loop = loop_thread_loop(watch->thread);

    watch->doorbell = doorbell_open(error);
    if (watch->doorbell < 0 || !(watch->links = link_monitor_open(loop, on_lost_notices, watch, error)))
        return false;
    link_monitor_follow_carrier(watch->links, on_carrier);
    watch->poll = memory_checked(evtimer_new(loop, on_poll, watch));
    watch->rung = memory_checked(event_new(loop, watch->doorbell, EV_READ | EV_PERSIST, on_poll, watch));
    event_add(watch->rung, NULL);
    if (!loop_thread_start(watch->thread, error))
        return false;
    if (!loop_thread_is_real_time(watch->thread))
        LOG_DEBUG("the carrier thread has no real-time priority; grant CAP_SYS_NICE");
    return true;
}

struct carrier_watch *carrier_watch_start(struct error *error)
{
    struct loop_thread *thread = loop_thread_create("carrier", error);
    struct carrier_watch *watch;

    if (!thread)
        return NULL;
    watch = memory_zeroed(sizeof *watch);
    watch->thread = thread;
    if (start(watch, error))
        return watch;
    carrier_watch_destroy(watch);
    return NULL;
}

int carrier_watch_doorbell(const struct carrier_watch *watch)
{
    return watch->doorbell;
}

void carrier_watch_stop(struct carrier_watch *watch)
{
    loop_thread_stop(watch->thread);
}

void carrier_watch_destroy(struct carrier_watch *watch)
{
    loop_thread_stop(watch->thread);
    if (watch->links) {
        event_free(watch->rung);
        event_free(watch->poll);
        link_monitor_close(watch->links);
    }
    if (watch->doorbell >= 0)
        close(watch->doorbell);
    loop_thread_destroy(watch->thread);
    free(watch->ports);
    free(watch);
}
