#include "root/graph.h"

#include <inttypes.h>

#include "lib/control_socket.h"
#include "lib/mac.h"
#include "lib/memory.h"

struct key {
    char text[80];
};

typedef struct key key_fn(json_t *item);

static const char *text_of(json_t *item, const char *member)
{
    const char *text = json_string_value(json_object_get(item, member));

    return text ? text : "";
}

static struct key make_key(const char *format, ...) PRINTF_LIKE(1, 2);

static struct key make_key(const char *format, ...)
{
    struct key key;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(key.text, sizeof key.text, format, arguments);
    va_end(arguments);
    return key;
}

static struct key node_key(json_t *node)
{
    return make_key("%s", text_of(node, "id"));
}

static struct key dpid_key(json_t *node)
{
    return make_key("%s", text_of(node, "dpid"));
}

/* Keys sort as their links do. */
static struct key link_key(json_t *link)
{
    return make_key("%s %08llx %s %08llx", text_of(link, "source"),
                    json_integer_value(json_object_get(link, "source_port")), text_of(link, "target"),
                    json_integer_value(json_object_get(link, "target_port")));
}

/* It keeps the order of the list. */
static json_t *index_list(json_t *graph, const char *list, key_fn *key_of)
{
    json_t *index = json_object();
    json_t *item;
    size_t i;

    json_array_foreach (json_object_get(graph, list), i, item)
        json_object_set_nocheck(index, key_of(item).text, item);
    return index;
}

static int compare_keys(const void *one, const void *other)
{
    return strcmp(*(const char *const *)one, *(const char *const *)other);
}

static json_t *list_in_order(json_t *index)
{
    const char **keys = memory_zeroed((json_object_size(index) + 1) * sizeof *keys);
    json_t *list = json_array();
    const char *key;
    json_t *item;
    size_t n = 0;

    json_object_foreach (index, key, item)
        keys[n++] = key;
    qsort(keys, n, sizeof *keys, compare_keys);
    for (size_t i = 0; i < n; i++)
        json_array_append(list, json_object_get(index, keys[i]));
    free(keys);
    return list;
}

struct merger {
    json_t *nodes;
    json_t *links;
    json_t *by_dpid;
    json_t *by_chart_id; /* in the form of a datapath ID */
};

static struct key chart_key(const struct hddp_chart_node *node)
{
    return make_key("%016" PRIx64, node->description.id);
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
    char clean[HDDP_MAX_NAME_SIZE + 1];
    size_t n = 0;

    while (*name) {
        size_t size = measure_unprintable((const unsigned char *)name);

        clean[n++] = (char)(size ? '?' : *name);
        name += MAX(size, 1);
    }
    clean[n] = 0;
    return control_socket_string(clean);
}

/* An ID is shown as a MAC address unless another node has those 48 bits. */
static struct key choose_id(const struct merger *merger, uint64_t id)
{
    struct key brief = make_key("%s", mac_to_text(id & MAC_MASK).text);

    if (id <= MAC_MASK || !json_object_get(merger->nodes, brief.text))
        return brief;
    return make_key("%02x:%02x:%s", (uint8_t)(id >> 56), (uint8_t)(id >> 48),
                    mac_to_text(id & MAC_MASK).text);
}

static void add_node(struct merger *merger, const struct hddp_chart_node *node, bool is_root)
{
    struct key id = choose_id(merger, node->description.id);
    json_t *described = is_root ? NULL : json_object_get(merger->by_dpid, chart_key(node).text);

    described = described ? described : json_object_get(merger->nodes, id.text);
    if (!described) {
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
    json_object_set(merger->by_chart_id, chart_key(node).text, described);
}

static void add_link(struct merger *merger, const struct hddp_chart_link *link)
{
    const char *ids[2];
    json_t *described;
    struct key key;
    bool source;
    int order;

    for (unsigned i = 0; i < 2; i++)
        ids[i] = text_of(json_object_get(merger->by_chart_id, chart_key(link->ends[i].node).text), "id");
    order = strcmp(ids[0], ids[1]);
    source = order ? order > 0 : link->ends[0].port > link->ends[1].port;
    described = json_pack("{ss ss sI sI sn}", "source", ids[source], "target", ids[!source], "source_port",
                          (json_int_t)link->ends[source].port, "target_port",
                          (json_int_t)link->ends[!source].port, "delay_us");
    key = link_key(described);
    if (!json_object_get(merger->links, key.text))
        json_object_set(merger->links, key.text, described);
    if (hddp_chart_is_wireless(link))
        json_object_set_new(json_object_get(merger->links, key.text), "wireless", json_true());
    json_decref(described);
}

static int compare_ids(const void *one, const void *other)
{
    uint64_t one_id = (*(const struct hddp_chart_node *const *)one)->description.id;
    uint64_t other_id = (*(const struct hddp_chart_node *const *)other)->description.id;

    return (one_id > other_id) - (one_id < other_id);
}

void graph_add_chart(json_t *graph, struct hddp_chart *chart, uint64_t root_id)
{
    struct merger merger = {index_list(graph, "nodes", node_key), index_list(graph, "links", link_key),
                            index_list(graph, "nodes", dpid_key), json_object()};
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
    }
    json_object_set_new(graph, "nodes", list_in_order(merger.nodes));
    json_object_set_new(graph, "links", list_in_order(merger.links));
    json_decref(merger.nodes);
    json_decref(merger.links);
    json_decref(merger.by_dpid);
    json_decref(merger.by_chart_id);
    free(nodes);
}

struct listener {
    graph_event_fn *on_event;
    void *context;
};

static void list_only_in(json_t *index, json_t *other, const char *event, struct listener listener)
{
    const char *key;
    json_t *item;

    json_object_foreach (index, key, item) {
        if (!json_object_get(other, key))
            listener.on_event(listener.context, event, json_incref(item));
    }
}

/* With the name of a flag, only that flag counts. */
static void list_changed(json_t *before, json_t *after, const char *flag, const char *event,
                         struct listener listener)
{
    const char *key;
    json_t *item;

    json_object_foreach (after, key, item) {
        json_t *old = json_object_get(before, key);

        if (old &&
            (flag ? json_is_true(json_object_get(old, flag)) != json_is_true(json_object_get(item, flag))
                  : !json_equal(old, item)))
            listener.on_event(listener.context, event, json_incref(item));
    }
}

void graph_compare(json_t *before, json_t *after, graph_event_fn *on_event, void *context)
{
    struct listener listener = {on_event, context};
    json_t *old_nodes = index_list(before, "nodes", node_key);
    json_t *old_links = index_list(before, "links", link_key);
    json_t *nodes = index_list(after, "nodes", node_key);
    json_t *links = index_list(after, "links", link_key);

    list_only_in(old_links, links, "link-removed", listener);
    list_only_in(old_nodes, nodes, "node-removed", listener);
    list_only_in(nodes, old_nodes, "node-added", listener);
    list_only_in(links, old_links, "link-added", listener);
    list_changed(old_nodes, nodes, NULL, "node-changed", listener);
    list_changed(old_links, links, "wireless", "link-changed", listener);
    json_decref(old_nodes);
    json_decref(old_links);
    json_decref(nodes);
    json_decref(links);
}
