#include "ports/port_manager.h"

#include <unistd.h>

#include "base/rcu.h"
#include "lib/doorbell.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "lib/memory_budget.h"
#include "lib/timer.h"
#include "ports/carrier_watch.h"
#include "ports/drivers/mbuf_pools.h"
#include "ports/host_taps.h"
#include "ports/port_agents.h"
#include "ports/port_devices.h"
#include "ports/port_liveness.h"
#include "ports/port_numbers.h"
#include "ports/port_queues.h"

#define ROOM_FOR_PORT ((size_t)8 << 20)

/* A busy interface sends no notice when it becomes free, nor does a NIC that has returned. */
#define CHECK_PERIOD_MS 100
#define PROBE_PAUSE_NS NS_PER_SECOND

struct port_manager {
    struct fabric *fabric;
    struct workers *workers;
    struct pipeline *control_pipeline;
    struct balancer *balancer;
    struct device_sources sources;
    struct carrier_watch *carrier;
    struct port_liveness *liveness;
    struct port_agents *agents; /* NULL if none was asked for */
    struct port_watcher *watcher;
    struct port_numbers numbers;
    unsigned least_mtu;
    bool local_port_lasts;
    struct event *device_gone; /* a doorbell, like the next two */
    struct event *news;
    struct event *pool_ran_out;
    struct event *periodic_check;
    struct port_statistics departed;
    port_change_fn *on_change;
    void *context;
};

static const struct port_list *all_ports(const struct port_manager *manager)
{
    return manager->fabric->ports->all;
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

/* Workers may use the device until a grace period has passed. */
static struct device *take_device(struct port_manager *manager, struct switch_port *port)
{
    struct device *device = port->device;

    carrier_watch_remove(manager->carrier, port);
    PUBLISH(&port->device, NULL);
    update_followers(manager, port);
    balancer_detach(manager->balancer, port, device);
    return device;
}

static void close_device(struct port_manager *manager, struct switch_port *port)
{
    struct device *device = take_device(manager, port);

    rcu_synchronize();
    if (device->ops->add_losses)
        device->ops->add_losses(device, &port->earlier_losses);
    device->ops->close(device);
}

/* Not being there is no fault: a tap may have moved to another namespace. */
static bool set_interface_up(struct port_manager *manager, int index, bool up, struct error *error)
{
    struct link_info link;

    return !link_monitor_query(manager->sources.links, NULL, index, &link) || link.is_up == up ||
           link_monitor_set_up(manager->sources.links, index, up, error);
}

static bool open_device(struct port_manager *manager, struct switch_port *port, struct error *error)
{
    const bool is_set_down = port->port.config & PORT_CONFIG_DOWN;
    struct device *device = port_devices_open(&manager->sources, &port->spec, error);
    bool stays_as_it_is;

    if (!device)
        return false;
    stays_as_it_is = !port_kind_is_linux(port->spec.kind) || port->spec.number == PORT_LOCAL || is_set_down;
    if (is_set_down && device->ops->set_link)
        device->ops->set_link(device, false);
    if (device->wants_checks)
        timer_start_if_idle(manager->periodic_check, CHECK_PERIOD_MS);
    PUBLISH(&port->device, device);
    if ((stays_as_it_is || set_interface_up(manager, device->link_index, true, error)) &&
        balancer_follow(manager->balancer, port, error)) {
        carrier_watch_check(manager->carrier, port);
        return true;
    }
    close_device(manager, port);
    return false;
}

static struct port_state read_state(struct port_manager *manager, struct switch_port *port)
{
    struct device *device = port->device;
    struct port_state state = port->state;
    struct link_info link;
    bool has_link = device && device->link_index &&
                    link_monitor_query(manager->sources.links, NULL, device->link_index, &link);
    unsigned faults = port->faults;

    state.has_carrier = !(faults & PORT_FAULT_CARRIER);
    state.is_live = faults == 0;
    if (has_link && device->ops->note_mtu)
        device->ops->note_mtu(device, link.mtu);
    /* From another namespace the next switch could not take it over. */
    if (device && device->ops->set_lasting)
        device->ops->set_lasting(device,
                                 has_link && (port->port.number != PORT_LOCAL || manager->local_port_lasts));
    if (device && device->ops->read_link) {
        memcpy(state.mac, device->mac, ETH_ALEN);
        /* NICs take jumbo frames by default, which says nothing of their networks. */
        port->mtu = MIN(ETH_DATA_LEN, device->max_frame_size - LINK_OVERHEAD);
        state.speed_mbps = port->device_speed_mbps;
    } else if (has_link) {
        memcpy(state.mac, link.mac, ETH_ALEN);
        port->mtu = link.mtu;
        if (state.has_carrier && link.has_carrier)
            state.speed_mbps = link_monitor_speed_mbps(manager->sources.links, link.name);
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

static bool may_be_there(struct port_manager *manager, const struct switch_port *port)
{
    return !port_kind_is_linux(port->spec.kind) ||
           link_monitor_query(manager->sources.links, port->spec.device, 0, &(struct link_info){0});
}

static void try_reopening(struct port_manager *manager, struct switch_port *port)
{
    bool has_failed_before = port->is_waiting_to_reopen;
    struct error error;

    if (clock_now_ns() < port->next_reopening_ns)
        return;
    port->is_waiting_to_reopen = may_be_there(manager, port) && !open_device(manager, port, &error);
    if (port->is_waiting_to_reopen && !has_failed_before)
        LOG_WARNING("port %u (%s): %s", port->port.number, port->spec.name, error.text);
    if (port->is_waiting_to_reopen && !port_kind_is_linux(port->spec.kind))
        port->next_reopening_ns = clock_now_ns() + PROBE_PAUSE_NS;
}

static void refresh(struct port_manager *manager, struct switch_port *port)
{
    struct error error;

    if (port->device && (!port->device->ops->is_attached(port->device) ||
                         port_devices_is_wanted_elsewhere(&manager->sources, port))) {
        LOG_INFO("port %u (%s): the %s has gone; waiting for it to return", port->port.number,
                 port->spec.name, port_kind_is_linux(port->spec.kind) ? "interface" : "device");
        close_device(manager, port);
        report_state(manager, port);
    }
    if (!port->device)
        try_reopening(manager, port);
    else if (!balancer_follow(manager->balancer, port, &error))
        LOG_ERROR("port %u (%s): %s", port->port.number, port->spec.name, error.text);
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
    host_taps_follow_mtu(manager->fabric->ports, manager->sources.links, &manager->least_mtu);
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
        struct device *device = port->device;

        if (port->is_waiting_to_reopen ||
            (device && device->wants_checks && !device->ops->is_attached(device)))
            refresh(manager, port);
        else if (device && device->wants_checks)
            timer_start_if_idle(manager->periodic_check, CHECK_PERIOD_MS);
    }
    if (!event_pending(manager->pool_ran_out, EV_READ, NULL))
        event_add(manager->pool_ran_out, NULL);
}

/* A pool that cannot grow rings again at once, so this then listens only once in each period. */
static void on_pool_ran_out(int fd, short events, void *context)
{
    struct port_manager *manager = context;
    eventfd_t rings;

    eventfd_read(fd, &rings);
    mbuf_pools_relieve();
    event_del(manager->pool_ran_out);
    timer_start_if_idle(manager->periodic_check, CHECK_PERIOD_MS);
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
           (manager->pool_ran_out = open_doorbell(manager, loop, on_pool_ran_out, error)) &&
           (manager->sources.links = link_monitor_open(loop, on_link_change, manager, error)) &&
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
    manager->balancer = balancer_create(loop, manager->workers, fabric->ports);
    manager->sources.ports = fabric->ports;
    manager->sources.dpdk = (struct dpdk_settings){workers_needed(settings->polling_cpus), settings->dpdk_mtu,
                                                   carrier_watch_doorbell(manager->carrier),
                                                   settings->wants_marks, settings->wants_offloads};
    mbuf_pools_watch(event_get_fd(manager->pool_ran_out));
    return manager;
}

static void destroy_port(struct port_manager *manager, struct switch_port *port)
{
    port_queues_remove(port, QUEUE_ID_ALL, manager->control_pipeline);
    if (port->device && port->device->ops->set_lasting)
        port->device->ops->set_lasting(port->device, false);
    if (port->device)
        close_device(manager, port);
    if (manager->agents)
        port_agents_remove(manager->agents, port);
    port_liveness_set_drained(port, manager->fabric->ports, false);
    port_liveness_remove(port);
    switch_port_add_statistics(port, &manager->departed);
    switch_port_destroy(port);
}

/* The workers have stopped. */
static void close_all_devices(struct port_manager *manager)
{
    const struct port_list *ports = all_ports(manager);
    struct device **devices = memory_zeroed((ports->count + 1) * sizeof(struct device *));
    unsigned n = 0;

    host_taps_drop_unused(ports);
    for (unsigned i = 0; i < ports->count; i++) {
        if (switch_port_of(ports->ports[i])->device)
            devices[n++] = take_device(manager, switch_port_of(ports->ports[i]));
    }
    port_devices_close_all(devices, n);
    free(devices);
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
    close_all_devices(manager);
    for (unsigned i = 0; i < all_ports(manager)->count; i++)
        destroy_port(manager, switch_port_of(all_ports(manager)->ports[i]));
    free(manager->fabric->ports->all);
    if (manager->workers) {
        balancer_destroy(manager->balancer);
        workers_destroy(manager->workers);
    }
    if (manager->carrier)
        carrier_watch_destroy(manager->carrier);
    if (manager->liveness)
        port_liveness_destroy(manager->liveness);
    if (manager->sources.links)
        link_monitor_close(manager->sources.links);
    event_free(manager->periodic_check);
    mbuf_pools_watch(-1);
    port_numbers_release(&manager->numbers);
    close_doorbell(manager->pool_ran_out);
    close_doorbell(manager->news);
    close_doorbell(manager->device_gone);
    free(manager);
}

struct agent *port_manager_start_agent(struct port_manager *manager, const struct agent_options *options,
                                       uint64_t dpid, bool is_dpid_given, struct error *error)
{
    manager->agents = port_agents_start(manager->fabric, options, dpid, is_dpid_given, error);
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
    host_taps_follow_mtu(manager->fabric->ports, manager->sources.links, &manager->least_mtu);
    announce(manager, port, PORT_ADDED);
    return true;
}

void port_manager_prepare_local(struct port_manager *manager, uint64_t dpid, bool lasts)
{
    host_taps_choose_local_mac(all_ports(manager), dpid, manager->sources.local_mac);
    manager->local_port_lasts = lasts;
}

uint16_t port_manager_choose_number(struct port_manager *manager, const struct port_spec *spec,
                                    const struct port_spec *promised, unsigned n_promised)
{
    return port_numbers_choose(&manager->numbers, manager->fabric->ports, spec, promised, n_promised);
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
    port_numbers_note_removal(&manager->numbers, &port->spec);
    destroy_port(manager, port);
    host_taps_follow_mtu(map, manager->sources.links, &manager->least_mtu);
}

const struct port_statistics *port_manager_departed(const struct port_manager *manager)
{
    return &manager->departed;
}

const struct workers *port_manager_workers(const struct port_manager *manager)
{
    return manager->workers;
}

struct balancer *port_manager_balancer(const struct port_manager *manager)
{
    return manager->balancer;
}

bool port_manager_configure(struct port_manager *manager, struct switch_port *port, unsigned config,
                            unsigned mask, struct error *error)
{
    unsigned old = port->port.config;
    unsigned updated = (old & ~mask) | (config & mask);
    bool up = !(updated & PORT_CONFIG_DOWN);

    if (mask & PORT_CONFIG_DOWN && port->device) {
        if (port->device->ops->set_link)
            port->device->ops->set_link(port->device, up);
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
