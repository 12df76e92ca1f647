#include "ports/port_manager.h"

#include <unistd.h>

#include "base/rcu.h"
#include "lib/doorbell.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "lib/memory_budget.h"
#include "lib/timer.h"
#include "ports/carrier_watch.h"
#include "ports/drivers/device_dpdk.h"
#include "ports/port_agents.h"
#include "ports/port_liveness.h"
#include "ports/port_queues.h"

/* A busy interface sends no notice when it becomes free. */
#define ROOM_FOR_PORT ((size_t)8 << 20)
#define CHECK_PERIOD_MS 100

struct port_manager {
    struct fabric *fabric;
    struct workers *workers;
    struct pipeline *control_pipeline;
    struct link_monitor *links;
    struct carrier_watch *carrier;
    struct port_liveness *liveness;
    struct port_agents *agents; /* NULL if none was asked for */
    struct port_watcher *watcher;
    struct dpdk_settings dpdk;
    struct event *device_gone; /* a doorbell, like the next */
    struct event *news;
    struct event *periodic_check;
    struct port_statistics departed;
    port_change_fn *on_change;
    void *context;
};

static const struct port_list *all_ports(const struct port_manager *manager)
{
    return manager->fabric->ports->all;
}

static struct device *open_interface(struct port_manager *manager, const struct port_spec *spec,
                                     struct error *error)
{
    struct link_info link;

    if (!link_monitor_query(manager->links, spec->device, 0, &link))
        error_format(error, "there is no such interface; list them with ip link, or write tap:%s to make one",
                     spec->device);
    else if (!link.is_ethernet)
        error_format(error, "it is not an Ethernet interface; choose one that is");
    else if (spec->kind == PORT_KIND_XDP)
        return device_xdp_open(&link, link_monitor_receive_queues(manager->links, link.name), error);
    else
        return device_packet_open(&link, error);
    return NULL;
}

/* Cached paths have chosen their buckets by the ports that were live. */
static void note_liveness_change(struct port_manager *manager)
{
    version_advance(&manager->fabric->tables->version);
}

static void update_followers(struct port_manager *manager, struct switch_port *port)
{
    port_liveness_settle(port);
    if (manager->agents)
        port_agents_update(manager->agents, port);
    if (manager->watcher)
        manager->watcher->on_change(manager->watcher, port);
}

static void close_device(struct port_manager *manager, struct switch_port *port)
{
    struct device *device = port->device;

    carrier_watch_remove(manager->carrier, port);
    PUBLISH(&port->device, NULL);
    update_followers(manager, port);
    workers_detach(manager->workers, port, device);
    rcu_synchronize();
    if (device->ops->add_losses)
        device->ops->add_losses(device, &port->earlier_losses);
    device->ops->close(device);
}

/* Not being there is no fault: a tap may have moved to another namespace. */
static bool set_interface_up(struct port_manager *manager, int index, bool up, struct error *error)
{
    struct link_info link;

    return !link_monitor_query(manager->links, NULL, index, &link) || link.is_up == up ||
           link_monitor_set_up(manager->links, index, up, error);
}

static bool open_device(struct port_manager *manager, struct switch_port *port, struct error *error)
{
    const struct port_spec *spec = &port->spec;
    bool stays_as_it_is =
        spec->kind == PORT_KIND_DPDK || spec->number == PORT_LOCAL || port->port.config & PORT_CONFIG_DOWN;
    struct device *device;

    if (spec->kind == PORT_KIND_DPDK)
        device = device_dpdk_open(spec->device, &manager->dpdk, error);
    else if (spec->kind == PORT_KIND_TAP)
        device = device_tap_open(spec->device, error);
    else
        device = open_interface(manager, spec, error);
    if (!device)
        return false;
    PUBLISH(&port->device, device);
    if ((stays_as_it_is || set_interface_up(manager, device->link_index, true, error)) &&
        workers_attach(manager->workers, port, error)) {
        carrier_watch_check(manager->carrier, port);
        return true;
    }
    close_device(manager, port);
    return false;
}

static struct port_state read_state(struct port_manager *manager, const struct switch_port *port)
{
    struct device *device = port->device;
    struct port_state state = port->state;
    struct link_info link;
    bool has_link =
        device && device->link_index && link_monitor_query(manager->links, NULL, device->link_index, &link);
    unsigned faults = port->faults;

    state.has_carrier = !(faults & PORT_FAULT_CARRIER);
    state.is_live = faults == 0;
    if (has_link && device->ops->note_mtu)
        device->ops->note_mtu(device, link.mtu);
    if (device && port->spec.kind == PORT_KIND_DPDK) {
        device_dpdk_read_mac(device, state.mac);
        state.speed_mbps = port->dpdk_speed_mbps;
    } else if (has_link) {
        memcpy(state.mac, link.mac, ETH_ALEN);
        if (state.has_carrier && link.has_carrier)
            state.speed_mbps = link_monitor_speed_mbps(manager->links, link.name);
    }
    return state;
}

/* True if the state has changed. */
static bool update_state(struct port_manager *manager, struct switch_port *port)
{
    struct port_state old = port->state;
    uint64_t n_failures = port->n_failures;

    port->state = read_state(manager, port);
    update_followers(manager, port);
    /* Also after a failure that is already over, since the cable may lead elsewhere now. */
    if (n_failures != port->n_failures_seen || (!port->state.is_live && (old.is_live || old.has_carrier)))
        mac_table_forget_port(manager->fabric->stations, port->port.number);
    port->n_failures_seen = n_failures;
    return old.has_carrier != port->state.has_carrier || old.is_live != port->state.is_live ||
           old.speed_mbps != port->state.speed_mbps || memcmp(old.mac, port->state.mac, ETH_ALEN) != 0;
}

static void announce(const struct port_manager *manager, const struct switch_port *port,
                     enum port_event event)
{
    if (manager->on_change)
        manager->on_change(manager->context, port, event);
}

static void report_state(struct port_manager *manager, struct switch_port *port)
{
    bool had_carrier = port->state.has_carrier;

    if (update_state(manager, port))
        announce(manager, port, PORT_CHANGED);
    if (had_carrier != port->state.has_carrier)
        LOG_INFO("port %u (%s): link %s", port->port.number, port->spec.name, had_carrier ? "down" : "up");
}

static void try_reopening(struct port_manager *manager, struct switch_port *port)
{
    bool has_failed_before = port->is_waiting_to_reopen;
    struct link_info link;
    struct error error;

    port->is_waiting_to_reopen = link_monitor_query(manager->links, port->spec.device, 0, &link) &&
                                 !open_device(manager, port, &error);
    if (port->is_waiting_to_reopen && !has_failed_before)
        LOG_WARNING("port %u (%s): %s", port->port.number, port->spec.name, error.text);
}

static void refresh(struct port_manager *manager, struct switch_port *port)
{
    if (port->device && !port->device->ops->is_attached(port->device)) {
        LOG_INFO("port %u (%s): the interface has gone; waiting for it to return", port->port.number,
                 port->spec.name);
        close_device(manager, port);
        report_state(manager, port);
    }
    if (!port->device)
        try_reopening(manager, port);
    report_state(manager, port);
    if (port->is_waiting_to_reopen)
        timer_start_if_idle(manager->periodic_check, CHECK_PERIOD_MS);
}

static void on_link_change(void *context, const char *name, int index)
{
    struct port_manager *manager = context;

    for (unsigned i = 0; i < all_ports(manager)->count; i++) {
        struct switch_port *port = switch_port_of(all_ports(manager)->ports[i]);

        if (!name || strcmp(name, port->spec.device) == 0 ||
            (port->device && port->device->link_index == index))
            refresh(manager, port);
    }
}

static void on_device_gone(int fd, short events, void *context)
{
    eventfd_t rings;

    eventfd_read(fd, &rings);
    on_link_change(context, NULL, 0);
}

static void on_news(int fd, short events, void *context)
{
    struct port_manager *manager = context;
    eventfd_t rings;

    eventfd_read(fd, &rings);
    for (unsigned i = 0; i < all_ports(manager)->count; i++) {
        struct switch_port *port = switch_port_of(all_ports(manager)->ports[i]);

        if (atomic_exchange(&port->has_news, false))
            refresh(manager, port);
    }
}

static void on_periodic_check(int fd, short events, void *context)
{
    struct port_manager *manager = context;

    for (unsigned i = 0; i < all_ports(manager)->count; i++) {
        struct switch_port *port = switch_port_of(all_ports(manager)->ports[i]);

        if (port->is_waiting_to_reopen)
            refresh(manager, port);
    }
}

static struct event *open_doorbell(struct port_manager *manager, struct event_base *loop,
                                   event_callback_fn on_rung, struct error *error)
{
    int doorbell = doorbell_open(error);
    struct event *rung;

    if (doorbell < 0)
        return NULL;
    rung = memory_checked(event_new(loop, doorbell, EV_READ | EV_PERSIST, on_rung, manager));
    event_add(rung, NULL);
    return rung;
}

static void close_doorbell(struct event *rung)
{
    int doorbell;

    if (!rung)
        return;
    doorbell = event_get_fd(rung);
    event_free(rung);
    close(doorbell);
}

static bool start_watching(struct port_manager *manager, struct event_base *loop, struct error *error)
{
    return (manager->device_gone = open_doorbell(manager, loop, on_device_gone, error)) &&
           (manager->news = open_doorbell(manager, loop, on_news, error)) &&
           (manager->links = link_monitor_open(loop, on_link_change, manager, error)) &&
           (manager->liveness = port_liveness_create(manager->fabric->tables, manager->watcher,
                                                     event_get_fd(manager->news), error)) &&
           (manager->carrier = carrier_watch_start(error));
}

struct port_manager *port_manager_create(struct event_base *loop, struct fabric *fabric,
                                         struct pipeline **pipelines,
                                         const struct port_manager_settings *settings, struct error *error)
{
    struct port_manager *manager = memory_zeroed(sizeof *manager);

    manager->fabric = fabric;
    manager->control_pipeline = pipelines[workers_needed(settings->polling_cpus)];
    manager->watcher = settings->watcher;
    manager->periodic_check = memory_checked(evtimer_new(loop, on_periodic_check, manager));
    fabric->ports->all = memory_aligned(sizeof(struct port_list));
    if (start_watching(manager, loop, error))
        manager->workers =
            workers_create(settings->polling_cpus, pipelines, event_get_fd(manager->device_gone), error);
    if (!manager->workers) {
        port_manager_destroy(manager);
        return NULL;
    }
    manager->dpdk =
        (struct dpdk_settings){fabric->pool, workers_needed(settings->polling_cpus), settings->dpdk_mtu,
                               carrier_watch_doorbell(manager->carrier), settings->wants_marks};
    return manager;
}

static void destroy_port(struct port_manager *manager, struct switch_port *port)
{
    port_queues_remove(port, QUEUE_ID_ALL, manager->control_pipeline);
    if (port->device)
        close_device(manager, port);
    if (manager->agents)
        port_agents_remove(manager->agents, port);
    port_liveness_remove(port);
    switch_port_add_statistics(port, &manager->departed);
    switch_port_destroy(port);
}

void port_manager_destroy(struct port_manager *manager)
{
    for (unsigned i = 0; manager->agents && i < all_ports(manager)->count; i++)
        port_agents_shut_down_bfd(manager->agents, switch_port_of(all_ports(manager)->ports[i]));
    if (manager->workers)
        workers_stop(manager->workers);
    if (manager->carrier)
        carrier_watch_stop(manager->carrier);
    if (manager->agents) {
        port_liveness_set_agent(manager->liveness, NULL);
        port_agents_stop(manager->agents);
    }
    manager->agents = NULL;
    for (unsigned i = 0; i < all_ports(manager)->count; i++)
        destroy_port(manager, switch_port_of(all_ports(manager)->ports[i]));
    free(manager->fabric->ports->all);
    if (manager->workers)
        workers_destroy(manager->workers);
    if (manager->carrier)
        carrier_watch_destroy(manager->carrier);
    if (manager->liveness)
        port_liveness_destroy(manager->liveness);
    if (manager->links)
        link_monitor_close(manager->links);
    event_free(manager->periodic_check);
    close_doorbell(manager->news);
    close_doorbell(manager->device_gone);
    free(manager);
}

struct agent *port_manager_start_agent(struct port_manager *manager, const struct agent_options *options,
                                       uint64_t dpid, struct error *error)
{
    manager->agents = port_agents_start(manager->fabric, options, dpid, error);
    if (!manager->agents)
        return NULL;
    port_liveness_set_agent(manager->liveness, port_agents_agent(manager->agents));
    for (unsigned i = 0; i < all_ports(manager)->count; i++)
        update_state(manager, switch_port_of(all_ports(manager)->ports[i]));
    return port_agents_agent(manager->agents);
}

void port_manager_set_hddp(struct port_manager *manager, bool runs_hddp)
{
    if (!agent_set_hddp(port_agents_agent(manager->agents), runs_hddp))
        return;
    for (unsigned i = 0; i < all_ports(manager)->count; i++)
        port_agents_update(manager->agents, switch_port_of(all_ports(manager)->ports[i]));
}

bool port_manager_start_forwarding(struct port_manager *manager, struct error *error)
{
    manager->dpdk.pool = NULL; /* it has no mbufs to spare for later devices */
    return workers_start(manager->workers, error);
}

/* The list is sorted by number. */
static void publish_port(struct port_map *map, struct port *port)
{
    struct port_list *old = map->all;
    struct port_list *updated = memory_aligned(sizeof *updated + (old->count + 1) * sizeof(struct port *));
    unsigned before = 0;

    while (before < old->count && old->ports[before]->number < port->number)
        before++;
    for (unsigned i = 0; i < old->count; i++)
        updated->ports[i + (i >= before)] = old->ports[i];
    updated->ports[before] = port;
    updated->count = old->count + 1;
    PUBLISH(&map->by_number[port->number], port);
    PUBLISH(&map->all, updated);
    rcu_defer(free, old);
}

bool port_manager_add(struct port_manager *manager, const struct port_spec *spec, struct error *error)
{
    struct switch_port *port;

    if (!memory_budget_can_spare(ROOM_FOR_PORT))
        return ERROR_SET(error, "memory is short for port %u; delete rules, or raise the limit",
                         spec->number);
    port = workers_create_port(manager->workers, spec);
    port->first_worker = all_ports(manager)->count;
    port_liveness_add(manager->liveness, port);
    update_followers(manager, port); /* the agents claim their frames before any arrives */
    if (!open_device(manager, port, error)) {
        destroy_port(manager, port);
        if (spec->number == PORT_LOCAL)
            return ERROR_WRAP(error, "the LOCAL port (%s)", spec->name);
        return ERROR_WRAP(error, "port %u (%s)", spec->number, spec->name);
    }
    update_state(manager, port);
    publish_port(manager->fabric->ports, &port->port);
    note_liveness_change(manager);
    announce(manager, port, PORT_ADDED);
    return true;
}

void port_manager_remove(struct port_manager *manager, struct switch_port *port)
{
    struct port_map *map = manager->fabric->ports;
    struct port_list *old = map->all;
    struct port_list *updated = memory_aligned(sizeof *updated + old->count * sizeof(struct port *));

    if (manager->agents)
        port_agents_shut_down_bfd(manager->agents, port);
    for (unsigned i = 0; i < old->count; i++) {
        if (old->ports[i] != &port->port)
            updated->ports[updated->count++] = old->ports[i];
    }
    PUBLISH(&map->by_number[port->port.number], NULL);
    PUBLISH(&map->all, updated);
    note_liveness_change(manager);
    rcu_synchronize();
    free(old);
    mac_table_forget_port(manager->fabric->stations, port->port.number);
    announce(manager, port, PORT_REMOVED);
    destroy_port(manager, port);
}

const struct port_statistics *port_manager_departed(const struct port_manager *manager)
{
    return &manager->departed;
}

const struct workers *port_manager_workers(const struct port_manager *manager)
{
    return manager->workers;
}

bool port_manager_configure(struct port_manager *manager, struct switch_port *port, unsigned config,
                            unsigned mask, struct error *error)
{
    unsigned old = port->port.config;
    unsigned updated = (old & ~mask) | (config & mask);
    bool up = !(updated & PORT_CONFIG_DOWN);

    if (mask & PORT_CONFIG_DOWN && port->device) {
        if (port->spec.kind == PORT_KIND_DPDK)
            device_dpdk_set_link(port->device, up);
        else if (!set_interface_up(manager, port->device->link_index, up, error))
            return false;
    }
    PUBLISH(&port->port.config, updated);
    if (mask & PORT_CONFIG_DOWN && port->device)
        carrier_watch_check(manager->carrier, port);
    port_liveness_set_fault(port, PORT_FAULT_SET_DOWN, !up);
    if (update_state(manager, port) || updated != old)
        announce(manager, port, PORT_CHANGED);
    return true;
}

void port_manager_on_change(struct port_manager *manager, port_change_fn *on_change, void *context)
{
    manager->on_change = on_change;
    manager->context = context;
}
