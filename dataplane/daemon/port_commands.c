#include "daemon/port_commands.h"

#include "daemon/status.h"
#include "node/drain_command.h"
#include "ports/port_liveness.h"
#include "ports/port_queues.h"

static struct datapath *datapath_of(void *context)
{
    return ((struct command_context *)context)->datapath;
}

static bool find_place(const struct datapath *datapath, struct port_spec *spec, struct error *error)
{
    const struct port_map *map = datapath->fabric.ports;
    const struct port_list *ports = map->all;

    for (unsigned i = 0; spec->kind != PORT_KIND_DPDK && i < ports->count; i++) {
        if (port_spec_share_a_device(spec, &switch_port_of(ports->ports[i])->spec))
            return ERROR_SET(error, "%s is port %u already; an interface can be only one port", spec->device,
                             ports->ports[i]->number);
    }
    if (spec->number)
        return !port_map_find(map, spec->number) ||
               ERROR_SET(error, "there is a port %u already; choose another number, or none", spec->number);
    spec->number = port_manager_choose_number(datapath->ports, spec, NULL, 0);
    return spec->number || ERROR_SET(error, "every port number is taken; remove a port first");
}

json_t *port_commands_add(void *context, struct control_call *call)
{
    struct datapath *datapath = datapath_of(context);
    struct port_spec spec;

    if (!port_spec_parse(&spec, control_call_argument(call, 0), &call->error) ||
        !find_place(datapath, &spec, &call->error) || !port_manager_add(datapath->ports, &spec, &call->error))
        return NULL;
    datapath_note_changes(datapath);
    return status_describe_port(switch_port_of(port_map_find(datapath->fabric.ports, spec.number)));
}

json_t *port_commands_delete(void *context, struct control_call *call)
{
    struct switch_port *port = command_context_find_port(context, call, 0);

    if (!port)
        return NULL;
    port_manager_remove(datapath_of(context)->ports, port);
    datapath_note_changes(datapath_of(context));
    return json_object();
}

/* Without the agents on it, a port has no control paths, and nobody tells its other end. */
static json_t *set_drained(void *context, struct control_call *call, bool is_drained)
{
    struct datapath *datapath = datapath_of(context);
    struct switch_port *port = command_context_find_port(context, call, 0);

    if (datapath->agent && (!port || agent_has_port(datapath->agent, port->port.number)))
        return (is_drained ? drain_command_drain : drain_command_undrain)(datapath->agent, call);
    if (!port)
        return NULL;
    port_liveness_set_drained(port, datapath->fabric.ports, is_drained);
    offload_refresh(datapath->offload);
    return is_drained ? json_pack("{ss ss}", "this_end", "drained", "other_end", "not drained")
                      : json_object();
}

json_t *port_commands_drain(void *context, struct control_call *call)
{
    return set_drained(context, call, true);
}

json_t *port_commands_undrain(void *context, struct control_call *call)
{
    return set_drained(context, call, false);
}

json_t *port_commands_set_queue(void *context, struct control_call *call)
{
    struct queue_spec spec;

    if (!queue_spec_parse(&spec, control_call_argument(call, 0), &call->error) ||
        !datapath_set_queue(datapath_of(context), &spec, &call->error))
        return NULL;
    return json_object();
}

json_t *port_commands_delete_queue(void *context, struct control_call *call)
{
    struct datapath *datapath = datapath_of(context);
    const char *name = control_call_argument(call, 0);
    struct queue_spec spec;
    struct port *port;

    if (!queue_spec_parse(&spec, name, &call->error))
        return NULL;
    port = port_map_find(datapath->fabric.ports, spec.port);
    if (port && !strchr(name, ',') &&
        port_queues_remove(switch_port_of(port), spec.id, datapath_control_pipeline(datapath))) {
        offload_refresh(datapath->offload);
        return json_object();
    }
    error_format(&call->error, "there is no queue %s; give PORT:ID or PORT from knitctl dump-queues", name);
    return NULL;
}

static json_t *rate_or_null(uint64_t rate)
{
    return rate ? json_integer((json_int_t)rate) : json_null();
}

json_t *port_commands_dump_queues(void *context, struct control_call *call)
{
    const struct port_list *ports = datapath_ports(datapath_of(context));
    json_t *list = json_array();

    for (unsigned i = 0; i < ports->count; i++) {
        const struct shaper *shaper = switch_port_of(ports->ports[i])->shaper;

        for (unsigned j = 0; shaper && j < shaper->n_queues; j++) {
            const struct shaper_queue *queue = shaper->queues[j];

            json_array_append_new(
                list, json_pack("{si sI so so so sI sI sI sI}", "port", ports->ports[i]->number, "queue",
                                (json_int_t)queue->spec.id, "min_rate", rate_or_null(queue->spec.min_rate),
                                "max_rate", rate_or_null(queue->spec.max_rate), "port_rate",
                                rate_or_null(shaper->rate), "tx_packets", count_read(&queue->sent.packets),
                                "tx_bytes", count_read(&queue->sent.bytes), "dropped",
                                count_read(&queue->drops), "waiting_bytes", count_read(&queue->backlog)));
        }
    }
    return json_pack("{so}", "queues", list);
}
