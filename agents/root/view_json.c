#include "root/view_json.h"

#include <inttypes.h>

#include "lib/mac.h"
#include "node/agent_status.h"
#include "node/attached_status.h"
#include "protocols/etdp/etdp_details.h"
#include "root/graph.h"

/* But for `links`, these are objects that serve as sets. */
struct writer {
    const struct view *view;
    json_t *nodes;
    json_t *links;
    json_t *taken; /* the IDs of nodes, and the addresses of their ports */
    json_t *port_names;
};

struct port_key {
    char text[sizeof(struct mac_text) + sizeof " 65535"];
};

struct link_end {
    uint64_t id;
    uint16_t port;
    json_t *port_name; /* borrowed; or NULL */
};

static struct port_key port_key(uint64_t id, uint16_t port)
{
    struct port_key key;

    snprintf(key.text, sizeof key.text, "%s %u", mac_to_text(id).text, port);
    return key;
}

static void set_flag(json_t *object, const char *name, bool is_set)
{
    if (is_set)
        json_object_set_new(object, name, json_true());
}

static void append_to(json_t *object, const char *list, json_t *item)
{
    if (!json_object_get(object, list))
        json_object_set_new(object, list, json_array());
    json_array_append_new(json_object_get(object, list), item);
}

static void add_addresses(json_t *described, const struct ip_addresses *addresses)
{
    if (addresses->count > 0 && !json_object_get(described, "addresses"))
        json_object_set_new(described, "addresses", attached_status_addresses(addresses));
}

static void add_port(struct writer *writer, json_t *node, uint64_t id, const struct etdp_port_details *port)
{
    json_t *described =
        json_pack("{si so so si ss}", "number", port->number, "name", graph_printable(port->name), "mac",
                  agent_status_mac(port->mac), "mtu", port->mtu, "state", port->is_up ? "up" : "down");

    set_flag(described, "edge", port->is_edge);
    set_flag(described, "drained", port->is_drained);
    set_flag(writer->taken, mac_to_text(port->mac).text, true);
    if (*port->name)
        json_object_set(writer->port_names, port_key(id, port->number).text,
                        json_object_get(described, "name"));
    append_to(node, "ports", described);
    if (port->problem)
        append_to(
            node, "problems",
            json_pack("{si ss}", "port", port->number, "text", etdp_details_problem_text(port->problem)));
}

static void add_details(struct writer *writer, json_t *described, const struct view_node *node)
{
    struct ip_addresses addresses = {0};
    char name[ETDP_MAX_NAME_SIZE + 1] = "";

    for (struct reader details = node_details_read(node->details); details.left > 0;) {
        struct etdp_tlv tlv = etdp_tlv_read(&details);
        struct etdp_port_details port;

        if (tlv.type == ETDP_TLV_NODE_NAME)
            etdp_details_read_name(tlv.value, name);
        else if (tlv.type == ETDP_TLV_NODE_ADDRESS)
            ip_addresses_add(&addresses, tlv.value.at, tlv.value.left);
        else if (tlv.type == ETDP_TLV_PORT && etdp_details_read_port(tlv.value, &port))
            add_port(writer, described, node->summary.id, &port);
    }
    if (*name)
        json_object_set_new(described, "name", graph_printable(name));
    add_addresses(described, &addresses);
}

static void add_node(struct writer *writer, const struct view_node *node)
{
    const struct etdp_summary *summary = &node->summary;
    json_t *described = json_pack("{so ss}", "id", agent_status_mac(summary->id), "kind",
                                  etdp_record_kind_name(summary->kind));
    const struct view_arc *up = node->parent != VIEW_NONE ? view_find_arc(node, summary->parent_port) : NULL;

    if (up || summary->kind == ETDP_KIND_ROOT)
        json_object_update_new(
            described, json_pack("{so so so}", "parent",
                                 up ? agent_status_mac(writer->view->nodes[up->to].summary.id) : json_null(),
                                 "parent_port", up ? json_integer(up->real_port) : json_null(), "root",
                                 agent_status_mac(summary->tree.root)));
    if (summary->kind == ETDP_KIND_SWITCH)
        json_object_set_new(described, "dpid", json_sprintf("%016" PRIx64, summary->dpid));
    add_details(writer, described, node);
    set_flag(described, "takes_commands", summary->flags & ETDP_TAKES_COMMANDS);
    set_flag(writer->taken, mac_to_text(summary->id).text, true);
    json_object_set_new(writer->nodes, mac_to_text(summary->id).text, described);
}

static struct link_end end_at(const struct writer *writer, uint64_t id, uint16_t port)
{
    return (struct link_end){id, port, json_object_get(writer->port_names, port_key(id, port).text)};
}

static json_t *add_link(struct writer *writer, struct link_end source, struct link_end target,
                        uint32_t delay_us)
{
    json_t *described;

    if (source.id > target.id || (source.id == target.id && source.port > target.port))
        SWAP(source, target);
    described = json_pack("{so so si si so sO* sO*}", "source", agent_status_mac(source.id), "target",
                          agent_status_mac(target.id), "source_port", source.port, "target_port", target.port,
                          "delay_us", delay_us ? json_integer(delay_us) : json_null(), "source_port_name",
                          source.port_name, "target_port_name", target.port_name);
    json_array_append_new(writer->links, described);
    return described;
}

static void add_arcs(struct writer *writer, const struct view_node *node)
{
    for (const struct view_arc *arc = node->arcs; arc < node->arcs + node->n_arcs; arc++) {
        json_t *link;

        if (!view_is_source(writer->view, node, arc))
            continue;
        link = add_link(writer, end_at(writer, node->summary.id, arc->real_port),
                        end_at(writer, writer->view->nodes[arc->to].summary.id, arc->real_peer_port),
                        arc->delay_us);
        set_flag(link, "drained", arc->flags & ETDP_LINK_DRAINED);
        set_flag(link, "shared", arc->flags & ETDP_LINK_SHARED);
        set_flag(link, "tunnel", arc->flags & ETDP_LINK_TUNNEL);
    }
}

/* Several nodes may report one device. */
static void add_device(struct writer *writer, const struct view_node *node,
                       const struct attached_device *device, uint32_t age_seconds)
{
    uint64_t received_ms = (clock_calendar_ns() - (clock_now_ns() - node->details->received_at)) / NS_PER_MS;
    json_int_t seen_ms = (json_int_t)received_ms - (json_int_t)age_seconds * 1000;
    json_t *described = json_object_get(writer->nodes, mac_to_text(device->id).text);
    json_t *port_name = *device->port_name ? graph_printable(device->port_name) : NULL;

    if (!described) {
        described = json_pack("{so ss ss}", "id", agent_status_mac(device->id), "kind",
                              hddp_frame_type_name(MAX(device->type, HDDP_TYPE_BRIDGE)), "found_by",
                              attached_device_source_name(device->source));
        json_object_set_new(writer->nodes, mac_to_text(device->id).text, described);
    }
    if (*device->name && !json_object_get(described, "name"))
        json_object_set_new(described, "name", graph_printable(device->name));
    add_addresses(described, &device->addresses);
    if (seen_ms > json_integer_value(json_object_get(described, "last_seen_ms")))
        json_object_set_new(described, "last_seen_ms", json_integer(seen_ms));
    add_link(writer, end_at(writer, node->summary.id, device->port),
             (struct link_end){device->id, 0, port_name}, 0);
    json_decref(port_name);
}

static void add_devices(struct writer *writer, const struct view_node *node)
{
    for (struct reader details = node_details_read(node->details); details.left > 0;) {
        struct etdp_tlv tlv = etdp_tlv_read(&details);
        struct attached_device device;
        uint32_t age_seconds;

        if (tlv.type == ETDP_TLV_ATTACHED_DEVICE &&
            etdp_details_read_device(tlv.value, &device, &age_seconds) &&
            !json_object_get(writer->taken, mac_to_text(device.id).text))
            add_device(writer, node, &device, age_seconds);
    }
}

json_t *view_json(const struct view *view)
{
    struct writer writer = {view, json_object(), json_array(), json_object(), json_object()};
    json_t *nodes = json_array();
    const char *id;
    json_t *node;

    for (uint32_t i = 0; i < view->n_nodes; i++)
        add_node(&writer, view->by_id[i]);
    for (uint32_t i = 0; i < view->n_nodes; i++) {
        add_arcs(&writer, view->by_id[i]);
        add_devices(&writer, view->by_id[i]);
    }
    json_object_foreach (writer.nodes, id, node)
        json_array_append(nodes, node);
    json_decref(writer.nodes);
    json_decref(writer.taken);
    json_decref(writer.port_names);
    return json_pack("{sb sb s{} so so}", "directed", false, "multigraph", true, "graph", "nodes", nodes,
                     "links", writer.links);
}
