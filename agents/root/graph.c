#include "root/graph.h"

#include <inttypes.h>

#include "lib/control_socket.h"
#include "lib/mac.h"
#include "lib/memory.h"
#include "node/attached_status.h"
#include "protocols/hddp/hddp_survey.h"
#include "root/graph_index.h"

struct merger {
    json_t *nodes;
    json_t *links;
    json_t *by_dpid;
    json_t *by_chart_id; /* in the form of a datapath ID */
};

static struct graph_key dpid_key(json_t *node)
{
    return graph_index_make_key("%s", graph_index_text(node, "dpid"));
}

static struct graph_key chart_key(const struct hddp_chart_node *node)
{
    return graph_index_make_key("%016" PRIx64, node->description.id);
}

/* The bytes of a control character, or of one that XML has no place for. 0 for any other. */
static size_t measure_unprintable(const unsigned char *c)
{
    if (c[0] == 0xc2 && c[1] >= 0x80 && c[1] < 0xa0)
        return 2;
    if (c[0] == 0xef && c[1] == 0xbf && (c[2] == 0xbe || c[2] == 0xbf))
        return 3;
    return c[0] < ' ' || c[0] == 0x7f;
}

json_t *graph_printable(const char *name)
{
    char *clean = memory_zeroed(strlen(name) + 1);
    json_t *printable;
    size_t n = 0;

    while (*name) {
        size_t size = measure_unprintable((const unsigned char *)name);

        clean[n++] = (char)(size ? '?' : *name);
        name += MAX(size, 1);
    }
    printable = control_socket_string(clean);
    free(clean);
    return printable;
}

/* Both leave a member that is already there. */
static void add_name(json_t *item, const char *member, const char *name)
{
    if (name && *name && !json_object_get(item, member))
        json_object_set_new(item, member, graph_printable(name));
}

static void add_addresses(json_t *node, const struct ip_addresses *addresses)
{
    if (addresses->count > 0 && !json_object_get(node, "addresses"))
        json_object_set_new(node, "addresses", attached_status_addresses(addresses));
}

static bool runs_agent(json_t *node)
{
    return node && !json_object_get(node, "found_by");
}

/* An ID is shown as a MAC address unless another node has those 48 bits. */
static struct graph_key choose_id(const struct merger *merger, uint64_t id)
{
    struct graph_key brief = graph_index_make_key("%s", mac_to_text(id & MAC_MASK).text);

    if (id <= MAC_MASK || !json_object_get(merger->nodes, brief.text))
        return brief;
    return graph_index_make_key("%02x:%02x:%s", (uint8_t)(id >> 56), (uint8_t)(id >> 48),
                                mac_to_text(id & MAC_MASK).text);
}

static void add_node(struct merger *merger, const struct hddp_chart_node *node, bool is_root)
{
    struct graph_key id = choose_id(merger, node->description.id);
    json_t *described = is_root ? NULL : json_object_get(merger->by_dpid, chart_key(node).text);

    described = described ? described : json_object_get(merger->nodes, id.text);
    if (!runs_agent(described)) {
        described =
            json_pack("{ss ss}", "id", id.text, "kind", is_root ? "root" : hddp_frame_type_name(node->type));
        json_object_set_new(merger->nodes, id.text, described);
    }
    if (!node->owner)
        json_object_set_new(described, "device_type", json_integer(node->type));
    else if (!is_root && !json_object_get(described, "dpid"))
        json_object_set_new(described, "dpid", json_string(chart_key(node).text));
    if (*node->description.name)
        json_object_set_new(described, "name", graph_printable(node->description.name));
    if (node->inventory)
        add_addresses(described, &node->inventory->addresses);
    json_object_set(merger->by_chart_id, chart_key(node).text, described);
}

struct link_end {
    const char *id;
    uint32_t port; /* 0 at an attached device */
    const char *port_name;
};

static bool is_in_order(struct link_end source, struct link_end target)
{
    int order = strcmp(source.id, target.id);

    return order ? order < 0 : source.port <= target.port;
}

static struct graph_key key_between(struct link_end one, struct link_end other)
{
    if (!is_in_order(one, other))
        SWAP(one, other);
    return graph_index_make_key("%s %08x %s %08x", one.id, one.port, other.id, other.port);
}

static json_t *obtain_link(struct merger *merger, struct link_end source, struct link_end target)
{
    struct graph_key key = key_between(source, target);
    json_t *link = json_object_get(merger->links, key.text);

    if (!is_in_order(source, target))
        SWAP(source, target);
    if (!link) {
        link = json_pack("{ss ss sI sI sn}", "source", source.id, "target", target.id, "source_port",
                         (json_int_t)source.port, "target_port", (json_int_t)target.port, "delay_us");
        json_object_set_new(merger->links, key.text, link);
    }
    add_name(link, "source_port_name", source.port_name);
    add_name(link, "target_port_name", target.port_name);
    return link;
}

static struct link_end end_at(const struct merger *merger, const struct hddp_chart_node *node, uint32_t port)
{
    return (struct link_end){
        graph_index_text(json_object_get(merger->by_chart_id, chart_key(node).text), "id"), port,
        hddp_survey_port_name(node, port)};
}

static void add_link(struct merger *merger, const struct hddp_chart_link *link)
{
    struct link_end one = end_at(merger, link->ends[0].node, link->ends[0].port);
    struct link_end other = end_at(merger, link->ends[1].node, link->ends[1].port);
    json_t *described;

    /* eTDP may have reported either end as a device that is attached to the other. */
    json_object_del(merger->links, key_between(one, (struct link_end){other.id}).text);
    json_object_del(merger->links, key_between(other, (struct link_end){one.id}).text);
    described = obtain_link(merger, one, other);
    if (hddp_chart_is_wireless(link))
        json_object_set_new(described, "wireless", json_true());
}

static bool have_common_address(const struct ip_addresses *one, const struct ip_addresses *other)
{
    for (unsigned i = 0; i < one->count; i++) {
        for (unsigned j = 0; j < other->count; j++) {
            if (memcmp(&one->items[i], &other->items[j], sizeof one->items[i]) == 0)
                return true;
        }
    }
    return false;
}

/* A box's bridge has a MAC address that is neither its ID nor its port's, but its IP address shows it. */
static bool is_charted_neighbour(const struct hddp_chart_node *reporter, const struct attached_device *device)
{
    const struct hddp_chart_end *end;

    LIST_FOREACH (end, &reporter->ends, siblings) {
        const struct hddp_inventory *far = hddp_chart_far_end(end)->node->inventory;

        if (end->port == device->port && end->link->is_alive && far &&
            have_common_address(&far->addresses, &device->addresses))
            return true;
    }
    return false;
}

static bool shares_port(const struct hddp_inventory *inventory, const struct attached_device *device)
{
    for (unsigned i = 0; i < inventory->n_attached; i++) {
        if (inventory->attached[i].device.port == device->port &&
            inventory->attached[i].device.id != device->id)
            return true;
    }
    return false;
}

static void add_attached(struct merger *merger, const struct hddp_chart_node *reporter,
                         const struct attached_device *device)
{
    struct mac_text id = mac_to_text(device->id);
    json_t *node = json_object_get(merger->nodes, id.text);
    json_int_t seen_ms = attached_status_last_seen_ms(device);
    json_t *link;

    if (runs_agent(node) || is_charted_neighbour(reporter, device))
        return;
    if (!node) {
        node = json_pack("{ss ss ss}", "id", id.text, "kind", hddp_frame_type_name(device->type), "found_by",
                         attached_device_source_name(device->source));
        json_object_set_new(merger->nodes, id.text, node);
    }
    if (seen_ms >= json_integer_value(json_object_get(node, "last_seen_ms")))
        json_object_set_new(node, "last_seen_ms", json_integer(seen_ms));
    add_name(node, "name", device->name);
    add_addresses(node, &device->addresses);
    link = obtain_link(merger, end_at(merger, reporter, device->port),
                       (struct link_end){id.text, 0, device->port_name});
    if (hddp_chart_has_radio(reporter, device->port))
        json_object_set_new(link, "wireless", json_true());
    else if (shares_port(reporter->inventory, device))
        json_object_set_new(link, "shared", json_true());
}

static int compare_ids(const void *one, const void *other)
{
    uint64_t one_id = (*(const struct hddp_chart_node *const *)one)->description.id;
    uint64_t other_id = (*(const struct hddp_chart_node *const *)other)->description.id;

    return (one_id > other_id) - (one_id < other_id);
}

void graph_add_chart(json_t *graph, struct hddp_chart *chart, uint64_t root_id)
{
    struct merger merger = {graph_index_make(graph, "nodes", graph_index_node_key),
                            graph_index_make(graph, "links", graph_index_link_key),
                            graph_index_make(graph, "nodes", dpid_key), json_object()};
    const struct hddp_chart_node **nodes =
        memory_zeroed((chart->nodes.count + 1) * sizeof(struct hddp_chart_node *));
    const struct hddp_chart_end *end;
    size_t n = 0;

    /* By ID, so that it is always the same node that gets the brief form. */
    for (const struct hddp_chart_node *node = hddp_chart_reach(chart); node; node = node->next_reached)
        nodes[n++] = node;
    qsort(nodes, n, sizeof(struct hddp_chart_node *), compare_ids);
    for (size_t i = 0; i < n; i++)
        add_node(&merger, nodes[i], nodes[i]->description.id == root_id);
    for (size_t i = 0; i < n; i++) {
        LIST_FOREACH (end, &nodes[i]->ends, siblings) {
            if (end->link->is_alive && end == end->link->ends)
                add_link(&merger, end->link);
        }
        for (unsigned j = 0; nodes[i]->inventory && j < nodes[i]->inventory->n_attached; j++)
            add_attached(&merger, nodes[i], &nodes[i]->inventory->attached[j].device);
    }
    json_object_set_new(graph, "nodes", graph_index_in_order(merger.nodes));
    json_object_set_new(graph, "links", graph_index_in_order(merger.links));
    json_decref(merger.nodes);
    json_decref(merger.links);
    json_decref(merger.by_dpid);
    json_decref(merger.by_chart_id);
    free(nodes);
}
