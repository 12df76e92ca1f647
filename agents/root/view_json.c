#include "root/view_json.h"

#include <inttypes.h>

#include "node/agent_status.h"

static json_t *describe_node(const struct view *view, const struct view_node *node)
{
    const struct etdp_summary *summary = &node->summary;
    json_t *described = json_pack("{so ss}", "id", agent_status_mac(summary->id), "kind",
                                  etdp_record_kind_name(summary->kind));
    bool has_parent = node->parent != VIEW_NONE;

    if (has_parent || summary->kind == ETDP_KIND_ROOT)
        json_object_update_new(
            described,
            json_pack("{so so so}", "parent",
                      has_parent ? agent_status_mac(view->nodes[node->parent].summary.id) : json_null(),
                      "parent_port", has_parent ? json_integer(summary->parent_port) : json_null(), "root",
                      agent_status_mac(summary->tree.root)));
    if (summary->kind == ETDP_KIND_SWITCH)
        json_object_set_new(described, "dpid", json_sprintf("%016" PRIx64, summary->dpid));
    json_object_set_new(described, "takes_commands", json_true());
    return described;
}

static json_t *describe_link(const struct view *view, const struct view_node *node,
                             const struct view_arc *arc)
{
    return json_pack("{so so si si so}", "source", agent_status_mac(node->summary.id), "target",
                     agent_status_mac(view->nodes[arc->to].summary.id), "source_port", arc->port,
                     "target_port", arc->peer_port, "delay_us",
                     arc->delay_us ? json_integer(arc->delay_us) : json_null());
}

json_t *view_json(const struct view *view)
{
    json_t *nodes = json_array();
    json_t *links = json_array();

    for (uint32_t i = 0; i < view->n_nodes; i++) {
        const struct view_node *node = view->by_id[i];

        json_array_append_new(nodes, describe_node(view, node));
        for (const struct view_arc *arc = node->arcs; arc < node->arcs + node->n_arcs; arc++) {
            if (view_is_source(view, node, arc))
                json_array_append_new(links, describe_link(view, node, arc));
        }
    }
    return json_pack("{sb sb s{} so so}", "directed", false, "multigraph", true, "graph", "nodes", nodes,
                     "links", links);
}
