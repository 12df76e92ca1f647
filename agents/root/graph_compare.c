#include "root/graph.h"
#include "root/graph_index.h"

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

static bool has_node_changed(json_t *old, json_t *node)
{
    return !json_equal(old, node);
}

static bool has_flag_changed(json_t *old, json_t *link, const char *flag)
{
    return json_is_true(json_object_get(old, flag)) != json_is_true(json_object_get(link, flag));
}

static bool has_link_changed(json_t *old, json_t *link)
{
    return has_flag_changed(old, link, "wireless") || has_flag_changed(old, link, "drained");
}

static void list_changed(json_t *before, json_t *after, bool (*has_changed)(json_t *old, json_t *item),
                         const char *event, struct listener listener)
{
    const char *key;
    json_t *item;

    json_object_foreach (after, key, item) {
        json_t *old = json_object_get(before, key);

        if (old && has_changed(old, item))
            listener.on_event(listener.context, event, json_incref(item));
    }
}

/* Without the members that events leave out. */
static json_t *index_nodes(json_t *graph)
{
    json_t *index = json_object();
    json_t *node;
    size_t i;

    json_array_foreach (json_object_get(graph, "nodes"), i, node) {
        json_t *brief = json_copy(node);

        json_object_del(brief, "ports");
        json_object_del(brief, "last_seen_ms");
        json_object_set_new_nocheck(index, graph_index_node_key(node).text, brief);
    }
    return index;
}

void graph_compare(json_t *before, json_t *after, graph_event_fn *on_event, void *context)
{
    struct listener listener = {on_event, context};
    json_t *old_nodes = index_nodes(before);
    json_t *old_links = graph_index_make(before, "links", graph_index_link_key);
    json_t *nodes = index_nodes(after);
    json_t *links = graph_index_make(after, "links", graph_index_link_key);

    list_only_in(old_links, links, "link-removed", listener);
    list_only_in(old_nodes, nodes, "node-removed", listener);
    list_only_in(nodes, old_nodes, "node-added", listener);
    list_only_in(links, old_links, "link-added", listener);
    list_changed(old_nodes, nodes, has_node_changed, "node-changed", listener);
    list_changed(old_links, links, has_link_changed, "link-changed", listener);
    json_decref(old_nodes);
    json_decref(old_links);
    json_decref(nodes);
    json_decref(links);
}
