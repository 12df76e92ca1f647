#include "daemon/reload.h"

#include "daemon/switch_options.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "node/bfd_options.h"
#include "node/key_command.h"
#include "ports/port_queues.h"

static const char *const changeable[] = {"port",        "queue",
                                         "controller",  "listen",
                                         "private-key", "certificate",
                                         "ca-cert",     "peer-name",
                                         "openflow",    "max-flows",
                                         "fail-mode",   "probe-interval",
                                         "max-backoff", AGENT_CHANGEABLE_OPTIONS,
                                         NULL};

struct port_specs {
    struct port_spec *items;
    unsigned count;
};

/* The agent's thread reads other members meanwhile. */
static void swap_changeable(struct settings *one, struct settings *other)
{
    SWAP(one->ports, other->ports);
    SWAP(one->n_ports, other->n_ports);
    SWAP(one->queues, other->queues);
    SWAP(one->n_queues, other->n_queues);
    SWAP(one->targets, other->targets);
    SWAP(one->n_targets, other->n_targets);
    SWAP(one->tls, other->tls);
    SWAP(one->versions, other->versions);
    SWAP(one->max_flows, other->max_flows);
    SWAP(one->fail_mode, other->fail_mode);
    SWAP(one->probe_interval_ms, other->probe_interval_ms);
    SWAP(one->max_backoff_ms, other->max_backoff_ms);
    SWAP(one->given, other->given);
}

static bool has_spec(struct port_specs list, const struct port_spec *spec)
{
    for (const struct port_spec *item = list.items; item < list.items + list.count; item++) {
        if (item->number == spec->number && item->kind == spec->kind &&
            strcmp(item->device, spec->device) == 0)
            return true;
    }
    return false;
}

static const struct port_spec *find_clash(struct port_specs list, const struct port_spec *spec)
{
    for (const struct port_spec *item = list.items; item < list.items + list.count; item++) {
        if (item->number == spec->number || port_spec_share_a_device(item, spec))
            return item;
    }
    return NULL;
}

/* With room for that many more. The caller frees the items. */
static struct port_specs list_ports(const struct datapath *datapath, unsigned room)
{
    const struct port_list *ports = datapath_ports(datapath);
    struct port_specs list = {memory_zeroed((ports->count + room) * sizeof *list.items)};

    for (; list.count < ports->count; list.count++)
        list.items[list.count] = switch_port_of(ports->ports[list.count])->spec;
    return list;
}

static bool has_number(const struct settings *settings, uint16_t number)
{
    for (unsigned i = 0; i < settings->n_ports; i++) {
        if (settings->ports[i].number == number)
            return true;
    }
    return false;
}

/* By their places in the file, ports without numbers would take over each other's flows when a line comes or
 * goes. So a running one keeps its number, and a new one gets a number as from knitctl. */
static void renumber(struct datapath *datapath, struct port_specs running, struct settings *fresh)
{
    struct port_spec *const end = fresh->ports + fresh->n_ports;

    for (struct port_spec *spec = fresh->ports; spec < end; spec++)
        spec->number = spec->is_numbered_by_switch ? 0 : spec->number;
    for (struct port_spec *spec = fresh->ports; spec < end; spec++) {
        for (unsigned i = 0; !spec->number && i < running.count; i++) {
            if (port_spec_share_a_device(spec, &running.items[i]) &&
                !has_number(fresh, running.items[i].number))
                spec->number = running.items[i].number;
        }
    }
    for (struct port_spec *spec = fresh->ports; spec < end; spec++) {
        if (!spec->number)
            spec->number = port_manager_choose_number(datapath->ports, spec, fresh->ports, fresh->n_ports);
    }
}

/* Changes the list of running ports to what it should be. What knitctl has added stays. */
static bool plan_ports(struct port_specs *list, const struct settings *old, const struct settings *fresh,
                       struct error *error)
{
    struct port_specs given = {fresh->ports, fresh->n_ports};
    unsigned n_kept = 0;

    for (const struct port_spec *spec = list->items; spec < list->items + list->count; spec++) {
        if (has_spec(given, spec) || !has_spec((struct port_specs){old->ports, old->n_ports}, spec))
            list->items[n_kept++] = *spec;
    }
    list->count = n_kept;
    for (const struct port_spec *spec = given.items; spec < given.items + given.count; spec++) {
        const struct port_spec *clash = find_clash((struct port_specs){list->items, n_kept}, spec);

        if (!clash)
            list->items[list->count++] = *spec;
        else if (!has_spec(*list, spec))
            return ERROR_SET(error,
                             "port %u (%s) clashes with port %u (%s); change it, or use knitctl del-port",
                             spec->number, spec->name, clash->number, clash->name);
    }
    return true;
}

/* Leaves out those whose number or device is in use. It goes on after a failure, and reports the first. */
static bool add_ports(struct datapath *datapath, struct port_specs wanted, struct error *error)
{
    struct port_specs running = list_ports(datapath, 0);
    struct error later;
    bool good = true;

    for (const struct port_spec *spec = wanted.items; spec < wanted.items + wanted.count; spec++) {
        if (!find_clash(running, spec))
            good &= port_manager_add(datapath->ports, spec, good ? error : &later);
    }
    free(running.items);
    return good;
}

static bool replace_ports(struct datapath *datapath, struct port_specs wanted, struct error *error)
{
    for (unsigned i = datapath_ports(datapath)->count; i-- > 0;) {
        struct switch_port *port = switch_port_of(datapath_ports(datapath)->ports[i]);

        if (!has_spec(wanted, &port->spec))
            port_manager_remove(datapath->ports, port);
    }
    return add_ports(datapath, wanted, error);
}

static bool has_queue(const struct settings *settings, uint16_t port, uint32_t id, bool any_id)
{
    for (unsigned i = 0; i < settings->n_queues; i++) {
        if (settings->queues[i].port == port && (any_id || settings->queues[i].id == id))
            return true;
    }
    return false;
}

static bool replace_queues(struct datapath *datapath, const struct settings *from, const struct settings *to,
                           struct error *error)
{
    for (const struct queue_spec *spec = from->queues; spec < from->queues + from->n_queues; spec++) {
        struct port *port = port_map_find(datapath->fabric.ports, spec->port);
        struct switch_port *shaped = port ? switch_port_of(port) : NULL;

        if (!shaped || !shaped->shaper || has_queue(to, spec->port, spec->id, false))
            continue;
        if (spec->id == QUEUE_ID_ALL)
            port_queues_set(shaped, &(struct queue_spec){spec->port, QUEUE_ID_ALL}, error);
        else
            port_queues_remove(shaped, spec->id, datapath_control_pipeline(datapath));
        if (!has_queue(to, spec->port, 0, true) && shaped->shaper->n_queues == 1 &&
            shaped->shaper->rate == 0 && !shaped->shaper->queues[0]->spec.max_rate)
            port_queues_remove(shaped, QUEUE_ID_ALL, datapath_control_pipeline(datapath));
    }
    for (unsigned i = 0; i < to->n_queues; i++) {
        if (!datapath_set_queue(datapath, &to->queues[i], error))
            return ERROR_WRAP(error, "queue");
    }
    return true;
}

static bool queues_have_ports(const struct settings *fresh, struct port_specs wanted, struct error *error)
{
    for (const struct queue_spec *spec = fresh->queues; spec < fresh->queues + fresh->n_queues; spec++) {
        if (!find_clash(wanted, &(struct port_spec){.number = spec->port}))
            return ERROR_SET(error, "queue: there is no port %u; add it first", spec->port);
    }
    return true;
}

/* What can be added comes first, so that most failures disturb nothing that runs. `other` has the fresh
 * settings, and gets those that are left over. */
static bool move(struct command_context *parts, struct settings *other, struct port_specs wanted,
                 struct error *error)
{
    struct datapath *datapath = parts->datapath;
    struct port_specs before = list_ports(datapath, 0);
    struct error second;
    bool good;

    swap_changeable(parts->settings, other);
    good = server_prepare(parts->server, error) && add_ports(datapath, wanted, error) &&
           replace_ports(datapath, wanted, error) &&
           replace_queues(datapath, other, parts->settings, error) && server_adopt(parts->server, error);
    if (!good) {
        bool has_returned;

        swap_changeable(parts->settings, other);
        has_returned = replace_ports(datapath, before, &second);
        has_returned &= replace_queues(datapath, other, parts->settings, &second);
        has_returned &= server_revert(parts->server, &second);
        if (!has_returned)
            LOG_ERROR("cannot return to the old settings: %s", second.text);
    }
    offload_refresh(datapath->offload);
    datapath_note_changes(datapath);
    free(before.items);
    return good;
}

bool reload_switch(void *context, struct error *error)
{
    struct command_context *parts = context;
    const struct settings *own = parts->settings;
    struct settings fresh;
    bool good = switch_options_parse(&fresh, own->given.argc, own->given.argv, error) == OPTIONS_PARSED &&
                options_given_differ_only_in(&own->given, &fresh.given, changeable, error) &&
                agent_options_can_stay(&own->agent, &fresh.agent, error) &&
                key_command_check(parts->datapath->agent, &fresh.agent, error);
    struct port_specs wanted = list_ports(parts->datapath, fresh.n_ports);

    if (good)
        renumber(parts->datapath, wanted, &fresh);
    good = good && plan_ports(&wanted, own, &fresh, error) && queues_have_ports(&fresh, wanted, error) &&
           move(parts, &fresh, wanted, error);
    if (good) {
        key_command_adopt(parts->datapath->agent, &fresh.agent);
        bfd_options_adopt_keys(parts->datapath->agent, &parts->settings->agent.bfd, &fresh.agent.bfd);
    }
    free(wanted.items);
    settings_release(&fresh);
    return good;
}
