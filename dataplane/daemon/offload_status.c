#include "daemon/offload_status.h"

#include <inttypes.h>

#include "lib/memory.h"

static const char *first_of(const char *one, const char *other)
{
    return one ? one : other;
}

static json_t *describe_port(const struct offload_context *context, const struct switch_port *port)
{
    static const struct offload_port gone = {.receive_fault = "its interface has gone"};
    const struct offload_port *known = context->by_number[port->port.number];
    const struct offload_port *shown = known ? known : &gone;
    const char *reason = first_of(first_of(shown->receive_fault, shown->receive_ban),
                                  first_of(shown->send_fault, shown->send_ban));

    return json_pack("{si so ss? sb sb sI sI ss?}", "number", port->port.number, "name",
                     control_socket_string(port->spec.name), "mode", shown->mode, "receives",
                     offload_port_receives(known), "sends", offload_port_sends(known), "rx_packets",
                     port->offloaded_in.packets, "tx_packets", port->offloaded_out.packets, "reason", reason);
}

static json_t *count_flows(const struct planner *planner)
{
    json_int_t n_software = 0;
    json_int_t n_marked = 0;
    const struct entry *entry;

    for (unsigned table = 0; table < N_TABLES; table++)
        n_software += (json_int_t)planner->tables->flow_tables[table].n_flows;
    TAILQ_FOREACH (entry, &planner->plan.acting.head, by_role)
        n_marked += entry->role == ROLE_MARK;
    return json_pack("{sI sI sI}", "offloaded", (json_int_t)planner->plan.acting.count - n_marked, "marked",
                     n_marked, "software", n_software - (json_int_t)planner->plan.acting.count);
}

static json_t *count_packets(const struct datapath *datapath)
{
    const struct port_list *ports = datapath_ports(datapath);
    uint64_t n_offloaded = 0;
    uint64_t n_received = 0;
    uint64_t n_marked = 0;

    for (unsigned worker_id = 0; worker_id < datapath->n_workers; worker_id++)
        n_marked += count_read(&datapath->pipelines[worker_id]->marked);
    for (unsigned i = 0; i < ports->count; i++) {
        struct port_statistics counts;

        switch_port_read_statistics(switch_port_of(ports->ports[i]), &counts);
        n_received += counts.received.packets;
        n_offloaded += switch_port_of(ports->ports[i])->offloaded_in.packets;
    }
    return json_pack("{sI sI sI}", "offloaded", n_offloaded, "software", n_received - n_offloaded, "marked",
                     n_marked);
}

json_t *offload_status_show(void *context, struct control_call *call)
{
    const struct command_context *sources = context;
    const struct planner *planner = offload_planner(sources->datapath->offload);
    const struct port_list *ports;
    json_t *list;

    if (!planner) {
        error_format(&call->error, "this switch offloads nothing; start it with --offload xdp or rte_flow");
        return NULL;
    }
    offload_collect(sources->datapath->offload);
    ports = datapath_ports(sources->datapath);
    list = json_array();
    for (unsigned i = 0; i < ports->count; i++)
        json_array_append_new(list, describe_port(planner->context, switch_port_of(ports->ports[i])));
    return json_pack("{ss sI sI sI so so so}", "back_end", offload_kind_name(sources->settings->offload),
                     "limit", (json_int_t)planner->plan.backend->abilities.capacity, "entries",
                     planner->plan.acting.count + planner->plan.guards.count, "guards",
                     (json_int_t)planner->plan.guards.count, "flows", count_flows(planner), "packets",
                     count_packets(sources->datapath), "ports", list);
}

void offload_status_add_to_flow(json_t *description, const struct flow *flow, bool with_comment)
{
    static const char *const states[] = {
        [ROLE_ABSENT] = "software", [ROLE_MARK] = "marked", [ROLE_FULL] = "offloaded"};
    struct skip_reason skip_reason;
    const enum entry_role role = planner_explain(flow, &skip_reason);
    char *reason = skip_reason_describe(skip_reason);

    json_object_set_new(description, "offload",
                        json_pack("{ss ss? sI sI}", "state", states[role], "reason",
                                  skip_reason.kind ? reason : NULL, "packets", flow->image->offloaded_packets,
                                  "marked_packets", flow->image->marked_packets));
    if (with_comment) {
        json_object_set_new(description, "text",
                            json_sprintf("%s  # %s%s%s; n_offloaded=%" PRIu64,
                                         json_string_value(json_object_get(description, "text")),
                                         states[role], skip_reason.kind ? ": " : "", reason,
                                         flow->image->offloaded_packets));
    }
    free(reason);
}
