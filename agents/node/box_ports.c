#include "node/box_ports.h"

#include <fnmatch.h>

#include "lib/control_socket.h"
#include "lib/log.h"
#include "lib/memory.h"

struct slot {
    uint16_t number;
    char name[IFNAMSIZ];
    bool is_named;  /* so it stays a port, a dead one, while its interface is away */
    int link_index; /* 0 meanwhile */
    bool is_retired;
    bool is_bridged;
    struct bridge_filter_link filter;
};

struct box_ports {
    const struct box_settings *settings;
    struct link_monitor *links;
    struct agent *agent; /* NULL until the ports are opened */
    struct box_watcher watcher;
    struct bridge_filter *filter; /* NULL until a port needs it */
    struct text_list bridges;     /* that stand for their ports */
    struct slot *slots;
    unsigned n_slots;
    bool has_first_mac;
    uint64_t first_mac;
};

static bool is_wanted(const struct box_ports *ports, const struct link_info *link)
{
    const struct box_settings *settings = ports->settings;
    struct link_info master;

    if (!link->is_ethernet || link->is_bridge)
        return false;
    for (unsigned i = 0; i < settings->n_interfaces; i++) {
        if (!settings->interfaces[i].number && fnmatch(settings->interfaces[i].name, link->name, 0) == 0)
            return true;
    }
    if (ports->bridges.count == 0 || !link->master_index ||
        !link_monitor_query(ports->links, NULL, link->master_index, &master))
        return false;
    for (unsigned i = 0; i < ports->bridges.count; i++) {
        if (strcmp(ports->bridges.items[i], master.name) == 0)
            return true;
    }
    return false;
}

static struct slot *find_slot(const struct box_ports *ports, const char *name, uint16_t number)
{
    for (unsigned i = 0; i < ports->n_slots; i++) {
        if (name ? strcmp(ports->slots[i].name, name) == 0 : ports->slots[i].number == number)
            return &ports->slots[i];
    }
    return NULL;
}

/* When all are taken, one whose interface has gone is used again. NULL if there is none. */
static struct slot *add_slot(struct box_ports *ports, const char *name, uint16_t number)
{
    struct slot added = {number ? number : 1, .is_named = number};
    unsigned at = 0;

    snprintf(added.name, sizeof added.name, "%s", name);
    if (ports->n_slots < ETDP_MAX_LINKS) {
        while (!number && find_slot(ports, NULL, added.number))
            added.number++;
        at = ports->n_slots++;
        ports->slots = memory_resize(ports->slots, ports->n_slots * sizeof added);
    } else {
        while (at < ports->n_slots && (ports->slots[at].is_named || ports->slots[at].link_index))
            at++;
        if (at == ports->n_slots)
            return NULL;
        added.number = ports->slots[at].number;
    }
    ports->slots[at] = added;
    return &ports->slots[at];
}

static bool attach_filter(struct box_ports *ports, struct slot *slot, struct error *error)
{
    if (ports->settings->hook == BRIDGE_FILTER_OFF)
        return ERROR_SET(error, "--ebpf is off");
    if (!ports->filter)
        ports->filter = bridge_filter_open(ports->agent, ports->settings->hook, error);
    return ports->filter && bridge_filter_attach(ports->filter, slot->link_index, &slot->filter, error);
}

static void follow_bridging(struct box_ports *ports, struct slot *slot, const struct link_info *link)
{
    struct error error;

    if (link->index == slot->link_index && link->is_bridged == slot->is_bridged)
        return;
    if (slot->filter.link_index)
        bridge_filter_detach(ports->filter, &slot->filter);
    slot->link_index = link->index;
    slot->is_bridged = link->is_bridged;
    if (slot->is_bridged && !attach_filter(ports, slot, &error))
        LOG_WARNING("%s is on a bridge and has no eBPF filter, so %s: %s", slot->name,
                    ports->settings->agent.node.runs_hddp
                        ? "HDDP, which the bridge would flood, does not run there"
                        : "the bridge sees the agents' frames too",
                    error.text);
}

/* A link with an index of 0 is absent. */
static bool adopt_link(struct box_ports *ports, struct slot *slot, const struct link_info *link,
                       struct error *error)
{
    struct agent_port_state state = {{slot->number, slot->name}};
    struct claim claim;
    bool good = true;

    follow_bridging(ports, slot, link);
    state.mac = load_be(link->mac, sizeof link->mac);
    state.link_index = link->index;
    state.is_up = link->has_carrier;
    state.mtu = link->mtu;
    state.is_diverted = slot->filter.link_index;
    state.skips_hddp = slot->is_bridged && !state.is_diverted;
    claim = agent_claim(ports->agent, &state);
    if (!link->index && !slot->is_named)
        agent_remove_port(ports->agent, slot->number);
    else
        good = agent_set_port(ports->agent, &state, error) &&
               (!state.is_diverted ||
                bridge_filter_claim(ports->filter, &slot->filter, slot->number, &claim, error));
    if (ports->watcher.on_port)
        ports->watcher.on_port(ports->watcher.context, &state, slot->is_bridged);
    return good || ERROR_WRAP(error, "%s", slot->name);
}

static bool refresh(struct box_ports *ports, struct slot *slot, struct error *error)
{
    static const struct link_info absent;
    struct link_info link;

    if (slot->is_retired || !link_monitor_query(ports->links, slot->name, 0, &link) ||
        !(slot->is_named ? link.is_ethernet : is_wanted(ports, &link)))
        return adopt_link(ports, slot, &absent, error);
    /* It may have gone and come back with the same index before the notices were read. */
    if (agent_has_lost_link(ports->agent, slot->number) && !adopt_link(ports, slot, &absent, error))
        return false;
    return adopt_link(ports, slot, &link, error);
}

static void discover(void *context, const char *name, int index)
{
    struct box_ports *ports = context;
    struct link_info link;

    if (find_slot(ports, name, 0) || !link_monitor_query(ports->links, name, 0, &link) ||
        !is_wanted(ports, &link))
        return;
    if (!add_slot(ports, name, 0))
        LOG_WARNING("%s is left out, since there are %d ports already", name, ETDP_MAX_LINKS);
    if (!ports->has_first_mac)
        ports->first_mac = load_be(link.mac, sizeof link.mac);
    ports->has_first_mac = true;
}

/* An interface that has been renamed is known only by its index. Its old port lets go of it first. */
static void on_link_change(void *context, const char *name, int index)
{
    struct box_ports *ports = context;
    struct error error;

    if (!ports->agent)
        return;
    if (name)
        discover(ports, name, index);
    else
        link_monitor_list(discover, ports);
    for (unsigned is_by_name = 0; is_by_name < 2; is_by_name++) {
        for (struct slot *slot = ports->slots; slot < ports->slots + ports->n_slots; slot++) {
            bool has_name = !name || strcmp(name, slot->name) == 0;
            bool has_index = !name || (slot->link_index == index && !has_name);

            if ((is_by_name ? has_name : has_index) && !refresh(ports, slot, &error))
                LOG_WARNING("%s", error.text);
        }
    }
}

static bool add_named(struct box_ports *ports, const struct box_interface *interface, struct error *error)
{
    struct link_info link;

    if (!link_monitor_query(ports->links, interface->name, 0, &link))
        return ERROR_SET(error, "there is no such interface; list them with ip link");
    if (!link.is_ethernet)
        return ERROR_SET(error, "it is not an Ethernet interface; choose one that is");
    if (!link.is_bridge || !ports->settings->agent.node.runs_hddp)
        add_slot(ports, interface->name, interface->number);
    else if (interface->has_own_number)
        return ERROR_SET(error,
                         "a bridge stands for its ports, and cannot have one number; number those instead");
    else
        text_list_add(&ports->bridges, interface->name);
    if (!ports->has_first_mac)
        ports->first_mac = load_be(link.mac, sizeof link.mac);
    ports->has_first_mac = true;
    return true;
}

struct box_ports *box_ports_create(struct event_base *loop, const struct box_settings *settings,
                                   struct error *error)
{
    struct box_ports *ports = memory_zeroed(sizeof *ports);
    bool good;

    *ports = (struct box_ports){settings, link_monitor_open(loop, on_link_change, ports, error)};
    good = ports->links;
    for (unsigned i = 0; good && i < settings->n_interfaces; i++) {
        const struct box_interface *interface = &settings->interfaces[i];

        if (interface->number && !add_named(ports, interface, error))
            good = ERROR_WRAP(error, "--iface %s", interface->name);
    }
    if (!good) {
        box_ports_destroy(ports);
        return NULL;
    }
    link_monitor_list(discover, ports);
    return ports;
}

bool box_ports_first_mac(const struct box_ports *ports, uint64_t *mac)
{
    *mac = ports->first_mac;
    return ports->has_first_mac;
}

static bool bring_up(struct box_ports *ports, const struct slot *slot, struct error *error)
{
    struct link_info link;

    return !slot->is_named || !link_monitor_query(ports->links, slot->name, 0, &link) || link.is_up ||
           link_monitor_set_up(ports->links, link.index, true, error) || ERROR_WRAP(error, "%s", slot->name);
}

bool box_ports_open(struct box_ports *ports, struct agent *agent, struct box_watcher watcher,
                    struct error *error)
{
    ports->agent = agent;
    ports->watcher = watcher;
    for (struct slot *slot = ports->slots; slot < ports->slots + ports->n_slots; slot++) {
        if (!bring_up(ports, slot, error) || !refresh(ports, slot, error))
            return false;
    }
    return true;
}

/* One that a pattern brought in keeps its number, unless a named interface needs that. */
static bool may_stay(const struct slot *slot, const struct box_ports *wanted)
{
    const struct slot *by_name = find_slot(wanted, slot->name, 0);
    const struct slot *by_number = find_slot(wanted, NULL, slot->number);

    if (by_name && by_name->is_named)
        return slot->is_named && by_name == by_number;
    return by_name && !slot->is_named && !(by_number && by_number->is_named);
}

void box_ports_become(struct box_ports *ports, struct box_ports *wanted)
{
    unsigned n_kept = 0;
    struct error error;

    for (struct slot *slot = ports->slots; slot < ports->slots + ports->n_slots; slot++) {
        if (may_stay(slot, wanted)) {
            ports->slots[n_kept++] = *slot;
        } else {
            slot->is_named = false;
            slot->is_retired = true;
            refresh(ports, slot, &error);
        }
    }
    ports->n_slots = n_kept;
    SWAP(ports->bridges, wanted->bridges);
    for (const struct slot *slot = wanted->slots; slot < wanted->slots + wanted->n_slots; slot++) {
        if (slot->is_named && !find_slot(ports, slot->name, 0) && add_slot(ports, slot->name, slot->number) &&
            !bring_up(ports, slot, &error))
            LOG_WARNING("%s", error.text);
    }
    box_ports_destroy(wanted);
    on_link_change(ports, NULL, 0);
}

void box_ports_destroy(struct box_ports *ports)
{
    for (unsigned i = 0; i < ports->n_slots; i++) {
        if (ports->slots[i].filter.link_index)
            bridge_filter_detach(ports->filter, &ports->slots[i].filter);
    }
    if (ports->filter)
        bridge_filter_close(ports->filter);
    if (ports->links)
        link_monitor_close(ports->links);
    text_list_clear(&ports->bridges);
    free(ports->slots);
    free(ports);
}

unsigned box_ports_count(const struct box_ports *ports)
{
    return ports->n_slots;
}

json_t *box_ports_describe_bridged(const struct box_ports *ports)
{
    json_t *rows = json_array();

    for (const struct slot *slot = ports->slots; slot < ports->slots + ports->n_slots; slot++) {
        bool has_filter = slot->filter.link_index;
        struct bridge_filter_drops drops = has_filter
                                               ? bridge_filter_count_drops(ports->filter, &slot->filter)
                                               : (struct bridge_filter_drops){0};

        if (slot->is_bridged)
            json_array_append_new(
                rows, json_pack("{si so ss? sI sI}", "number", slot->number, "name",
                                control_socket_string(slot->name), "ebpf",
                                has_filter ? box_settings_hook_name(slot->filter.hook) : NULL, "over_rate",
                                (json_int_t)drops.over_rate, "ring_full", (json_int_t)drops.ring_full));
    }
    return rows;
}
