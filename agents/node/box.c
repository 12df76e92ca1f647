#include "node/box.h"

#include "lib/capabilities.h"
#include "lib/mac.h"
#include "node/agent_metrics.h"
#include "node/agent_status.h"
#include "node/default_id.h"
#include "node/drain_command.h"
#include "node/key_command.h"

bool box_open(struct box *box, struct box_settings *settings, enum etdp_kind kind, struct error *error)
{
    static const struct agent_hooks no_hooks;

    *box = (struct box){.settings = settings, .id = settings->agent.node.etdp.id};
    daemon_init(&box->daemon, &settings->given);
    box->ports = box_ports_create(box->daemon.loop, settings, error);
    if (!box->ports)
        return false;
    if (!settings->agent.has_id) {
        if (!box_ports_first_mac(box->ports, &box->id) && settings->n_interfaces > 0)
            return ERROR_SET(error, "there is no interface yet to take an ID from; give --id");
        box->id = default_id_choose(kind == ETDP_KIND_ROOT ? "knit-root" : "knit-agent", box->id);
    }
    box->agent =
        agent_start(&settings->agent, (struct etdp_settings){.id = box->id, .kind = kind}, &no_hooks, error);
    return box->agent;
}

/* Interfaces come back, and join bridges, at any time. */
static uint64_t needed_capabilities(const struct box_settings *settings)
{
    if (settings->n_interfaces == 0)
        return 0;
    return CAPABILITY(NET_ADMIN) | CAPABILITY(NET_RAW) |
           (settings->hook == BRIDGE_FILTER_OFF ? 0 : capabilities_for_bpf());
}

static void write_metrics(void *context, struct metrics *metrics)
{
    struct box *box = context;

    agent_metrics_write(box->agent, metrics);
    remote_commands_write_metrics(box->remote, metrics);
    if (box->more_metrics)
        box->more_metrics(box, metrics);
}

static bool open_services(struct box *box, const char *program, const struct control_command *commands,
                          struct error *error)
{
    const struct box_settings *settings = box->settings;

    if (!daemon_open_control(&box->daemon, settings->control_path, program, box->id, commands, box, error) ||
        !metrics_server_open(&box->metrics, &box->daemon, &settings->metrics, write_metrics, box, error))
        return false;
    metrics_server_import(box->metrics, box->imports);
    return remote_commands_start(&box->remote, box->agent, &settings->agent, &box->daemon, box->router,
                                 error);
}

bool box_serve(struct box *box, const char *program, const struct control_command *commands,
               struct error *error)
{
    bool good = open_services(box, program, commands, error) &&
                box_ports_open(box->ports, box->agent, box->watcher, error) &&
                tunnels_open(&box->tunnels, box->agent, error);
    char ready[80];

    if (good) {
        snprintf(ready, sizeof ready, "node %s is ready: %u ports", mac_to_text(box->id).text,
                 box_ports_count(box->ports));
        daemon_run(&box->daemon, needed_capabilities(box->settings), ready);
    }
    /* Now, since a root runs the loop again while it takes itself apart. */
    remote_commands_stop(box->remote);
    box->remote = NULL;
    daemon_close_control(&box->daemon);
    metrics_server_close(box->metrics);
    box->metrics = NULL;
    return good;
}

bool box_adopt(struct box *box, struct box_settings *fresh, const char *const *changeable,
               struct error *error)
{
    struct box_settings *own = box->settings;
    struct box_ports *wanted;

    if (!options_given_differ_only_in(&own->given, &fresh->given, changeable, error) ||
        !agent_options_can_stay(&own->agent, &fresh->agent, error) ||
        !key_command_check(box->agent, &fresh->agent, error))
        return false;
    if ((own->n_interfaces == 0) != (fresh->n_interfaces == 0))
        return ERROR_SET(error, "the first iface or the last takes a restart; restart, or change it back");
    wanted = box_ports_create(box->daemon.loop, fresh, error);
    if (!wanted)
        return false;
    SWAP(own->interfaces, fresh->interfaces);
    SWAP(own->n_interfaces, fresh->n_interfaces);
    SWAP(own->given, fresh->given);
    bfd_options_adopt_keys(box->agent, &own->agent.bfd, &fresh->agent.bfd);
    box_ports_become(box->ports, wanted);
    key_command_adopt(box->agent, &fresh->agent);
    return true;
}

json_t *box_reload(void *context, struct control_call *call)
{
    return daemon_reload(&((struct box *)context)->daemon, &call->error) ? json_object() : NULL;
}

json_t *box_drain(void *context, struct control_call *call)
{
    return drain_command_drain(((struct box *)context)->agent, call);
}

json_t *box_undrain(void *context, struct control_call *call)
{
    return drain_command_undrain(((struct box *)context)->agent, call);
}

json_t *box_change_key(void *context, struct control_call *call)
{
    const struct box *box = context;

    return key_command_change(box->agent, options_given_find(&box->settings->given, "key-file"), call);
}

void box_close(struct box *box)
{
    daemon_close_control(&box->daemon);
    tunnels_close(box->tunnels);
    if (box->ports)
        box_ports_destroy(box->ports);
    if (box->agent)
        agent_stop(box->agent);
    daemon_release(&box->daemon);
}

json_t *box_show(void *context, struct control_call *call)
{
    const struct box *box = context;
    json_t *status = agent_status(box->agent);
    json_t *bridged = box_ports_describe_bridged(box->ports);

    if (json_array_size(bridged) > 0)
        json_object_set(status, "bridged", bridged);
    json_decref(bridged);
    return status;
}
