#include "daemon/status.h"

#include <ctype.h>
#include <inttypes.h>
#include <rte_eal.h>
#include <rte_ether.h>

#include "daemon/packet_accounting.h"
#include "ports/drivers/mbuf_pools.h"

json_t *status_describe_port(const struct switch_port *port)
{
    const struct device *device = port->device;
    struct rte_ether_addr address;
    char mac[RTE_ETHER_ADDR_FMT_SIZE];

    memcpy(address.addr_bytes, port->state.mac, ETH_ALEN);
    rte_ether_format_addr(mac, sizeof mac, &address);
    for (char *c = mac; *c; c++)
        *c = (char)tolower(*c);
    return json_pack("{si so ss ss sb sb si so*}", "number", port->port.number, "name",
                     control_socket_string(port->spec.name), "kind", port_kind_name(port->spec.kind), "mac",
                     mac, "carrier", port->state.has_carrier, "live", (bool)port->port.live, "queues",
                     device ? device->n_receive_queues : 0, "drained",
                     port->faults & PORT_FAULT_DRAINED ? json_true() : NULL);
}

static json_t *count_port(const struct switch_port *port)
{
    struct port_statistics counts;

    switch_port_read_statistics(port, &counts);
    return json_pack("{si sI sI sI sI sI sI sI sI}", "number", port->port.number, "rx_packets",
                     counts.received.packets, "rx_bytes", counts.received.bytes, "rx_dropped",
                     counts.receive_drops, "rx_errors", counts.receive_errors, "tx_packets",
                     counts.sent.packets, "tx_bytes", counts.sent.bytes, "tx_dropped", counts.send_drops,
                     "tx_errors", counts.send_errors);
}

static json_t *list_ports(const struct datapath *datapath,
                          json_t *(*describe)(const struct switch_port *port))
{
    const struct port_list *ports = datapath_ports(datapath);
    json_t *list = json_array();

    for (unsigned i = 0; i < ports->count; i++)
        json_array_append_new(list, describe(switch_port_of(ports->ports[i])));
    return list;
}

static json_t *list_tables(const struct tables *tables)
{
    json_t *list = json_array();

    for (unsigned number = 0; number < N_TABLES; number++) {
        const struct flow_table *table = &tables->flow_tables[number];
        const struct layout *layout = &table->classifier.layout;
        json_t *subtables;

        if (table->n_flows == 0)
            continue;
        subtables = json_array();
        for (unsigned i = 0; i < layout->count; i++)
            json_array_append_new(subtables, json_string(layout->slots[i].subtable->ops->name));
        if (table->clauses.by_mask.count > 0)
            json_array_append_new(subtables, json_string("clauses"));
        json_array_append_new(list, json_pack("{si sI so}", "number", number, "flows",
                                              (json_int_t)table->n_flows, "lookup", subtables));
    }
    return list;
}

static json_t *list_controllers(const struct command_context *sources)
{
    const struct settings *settings = sources->settings;
    json_t *list = json_array();

    for (unsigned i = 0; i < settings->n_targets; i++) {
        json_array_append_new(list,
                              json_pack("{so si}", "target", control_socket_string(settings->targets[i].text),
                                        "connections", server_count_connections(sources->server, i)));
    }
    return list;
}

static json_t *list_connections(const struct switch_state *state)
{
    static const char *const roles[] = {
        [OFPCR_ROLE_EQUAL] = "equal", [OFPCR_ROLE_MASTER] = "master", [OFPCR_ROLE_SLAVE] = "slave"};
    const struct connection *connection;
    json_t *list = json_array();

    LIST_FOREACH (connection, &state->connections, siblings) {
        if (channel_is_ready(connection->channel))
            json_array_insert_new(
                list, 0,
                json_pack("{so ss ss}", "target", control_socket_string(connection->target->text), "version",
                          wire_version_name(connection->version), "role", roles[connection->role]));
    }
    return list;
}

json_t *status_show(void *context, struct control_call *call)
{
    const struct command_context *sources = context;
    const struct datapath *datapath = sources->datapath;
    const struct switch_state *state = server_state(sources->server);

    /* The generation ID is text, since JSON's readers lose the low bits of large numbers. */
    return json_pack(
        "{so ss ss sb si so so so so so}", "dpid", json_sprintf("%016" PRIx64, datapath->id), "version",
        KNIT_VERSION, "fail_mode", sources->settings->fail_mode == FAIL_MODE_SECURE ? "secure" : "standalone",
        "hugepages", rte_eal_has_hugepages(), "polling_cores", CPU_COUNT(&sources->settings->polling_cpus),
        "generation_id", state->has_generation ? json_sprintf("%" PRIu64, state->generation) : json_null(),
        "ports", list_ports(datapath, status_describe_port), "controllers", list_controllers(sources),
        "connections", list_connections(state), "tables", list_tables(datapath->fabric.tables));
}

static json_t *list_offloads(unsigned offloads)
{
    static const char *const names[] = {"checksum", "tso", "rss_hash"};
    json_t *list = json_array();

    for (unsigned i = 0; i < ARRAY_SIZE(names); i++) {
        if (offloads & 1U << i)
            json_array_append_new(list, json_string(names[i]));
    }
    return list;
}

static json_t *describe_device(const struct switch_port *port)
{
    static const struct device gone = {.numa_node = ANY_NUMA_NODE};
    const struct device *device = port->device ? port->device : &gone;
    const bool has_own_mtu = !port_kind_is_linux(port->spec.kind) && port->device;

    return json_pack("{si so ss? so si si so}", "number", port->port.number, "name",
                     control_socket_string(port->spec.name), "driver",
                     device->driver || !port->device ? device->driver : port_kind_name(port->spec.kind),
                     "numa_node", device->numa_node >= 0 ? json_integer(device->numa_node) : json_null(),
                     "queues", device->n_receive_queues, "mtu",
                     has_own_mtu ? MIN(device->max_frame_size, UINT16_MAX) - LINK_OVERHEAD : port->mtu,
                     "offloads", list_offloads(device->offloads));
}

json_t *status_devices(void *context, struct control_call *call)
{
    const struct datapath *datapath = ((struct command_context *)context)->datapath;
    const struct port_list *ports = datapath_ports(datapath);
    json_t *limits = json_array();

    for (unsigned i = 0; i < ports->count; i++) {
        const struct device *device = switch_port_of(ports->ports[i])->device;

        for (unsigned j = 0; device && j < device->limits.count; j++)
            json_array_append_new(limits, json_pack("{si ss}", "port", ports->ports[i]->number, "limit",
                                                    device->limits.items[j]));
    }
    return json_pack("{so so}", "devices", list_ports(datapath, describe_device), "limits", limits);
}

static json_t *count_tables(const struct tables *tables)
{
    json_t *list = json_array();

    for (unsigned number = 0; number < N_TABLES; number++) {
        size_t n_flows = tables->flow_tables[number].n_flows;
        uint64_t lookups;
        uint64_t matches;

        tables_count_lookups(tables, number, &lookups, &matches);
        if (lookups > 0 || n_flows > 0)
            json_array_append_new(list,
                                  json_pack("{si sI sI sI}", "number", number, "flows", (json_int_t)n_flows,
                                            "lookups", lookups, "matches", matches));
    }
    return list;
}

static json_t *count_cache(const struct datapath *datapath)
{
    struct cache_counts counts = datapath_count_cache(datapath);

    return json_pack("{sI sI}", "hits", counts.hits, "misses", counts.misses);
}

static json_t *count_lessons(const struct datapath *datapath)
{
    json_t *counts = json_object();

    for (enum lesson_outcome outcome = 0; outcome < LESSON_OUTCOMES; outcome++)
        json_object_set_new(counts, lesson_outcome_name(outcome),
                            json_integer((json_int_t)datapath_count_lessons(datapath, outcome)));
    return counts;
}

static json_t *count_frames(const struct switch_state *state)
{
    struct frame_accounts frames = packet_accounting_count_frames(state);

    return json_pack("{sI sI sI sI sI}", "rx_packets", frames.received, "rx_dropped", frames.receive_drops,
                     "tx_packets", frames.sent, "packet_ins", frames.packet_ins, "packet_outs",
                     frames.packet_outs);
}

static json_t *count_mbufs(const struct datapath *datapath)
{
    struct mbuf_accounts mbufs = packet_accounting_count_mbufs(datapath);

    return json_pack("{sI sI sI sI sI}", "total", mbufs.total, "free", mbufs.free, "posted", mbufs.posted,
                     "passing", mbufs.passing, "shortages", mbuf_pools_count_shortages());
}

json_t *status_counters(void *context, struct control_call *call)
{
    const struct command_context *sources = context;
    const struct datapath *datapath = sources->datapath;
    json_t *drops = json_object();

    offload_collect(datapath->offload);
    tables_collect_counts(datapath->fabric.tables);
    for (enum drop reason = DROP_NONE + 1; reason < DROP_REASONS; reason++)
        json_object_set_new(drops, pipeline_drop_name(reason),
                            json_integer((json_int_t)datapath_count_drops(datapath, reason)));
    return json_pack("{so so so so so so so}", "ports", list_ports(datapath, count_port), "tables",
                     count_tables(datapath->fabric.tables), "drops", drops, "cache", count_cache(datapath),
                     "learn", count_lessons(datapath), "totals", count_frames(server_state(sources->server)),
                     "mbufs", count_mbufs(datapath));
}
