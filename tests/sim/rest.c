#include "rest.h"

#include <inttypes.h>

#include "calls.h"
#include "lib/memory.h"
#include "root/plan.h"
#include "traffic.h"

#define LOOK_NS (250 * NS_PER_MS)
#define PATIENCE_NS (120 * NS_PER_SECOND)

static unsigned index_of(const struct sim_node *node)
{
    return node - node->world->nodes;
}

/* Marks all that working links join to the node, and returns how many were not marked before. */
static unsigned spread(const struct sim_node *from, bool *is_marked)
{
    const struct sim_node **queue = memory_zeroed(from->world->n_nodes * sizeof(struct sim_node *));
    unsigned count = !is_marked[index_of(from)];

    queue[0] = from;
    is_marked[index_of(from)] = true;
    for (unsigned i = 0; i < count; i++) {
        for (const struct sim_port *port = queue[i]->ports; port < queue[i]->ports + queue[i]->n_ports;
             port++) {
            if (world_link_works(port->link) && !is_marked[index_of(port->peer->node)]) {
                is_marked[index_of(port->peer->node)] = true;
                queue[count++] = port->peer->node;
            }
        }
    }
    free(queue);
    return count;
}

static bool has_hopes(const struct sim_node *node)
{
    for (const struct sim_port *port = node->ports; port < node->ports + node->n_ports; port++) {
        const struct etdp_position *seen = &port->port.etdp.seen;

        if ((seen->is_attached && seen->rank < node->node.etdp.rank) || port->port.etdp.link.awaited)
            return true;
    }
    return false;
}

static bool check_attachment(const struct sim_node *node, bool has_path, struct error *flaw)
{
    const struct etdp *etdp = &node->node.etdp;
    const struct sim_node *parent = world_parent(node);

    if (!node->is_running || node->is_root)
        return true;
    if (!has_path)
        return !has_hopes(node) ||
               ERROR_SET(flaw, "node %" PRIx64 " has no path, and is not waiting quietly", node->id);
    if (!parent || !world_link_works(node->ports[etdp->parent->number - 1].link))
        return ERROR_SET(flaw, "node %" PRIx64 " has a path, and no working parent", node->id);
    return etdp_tree_equals(etdp->tree, parent->node.etdp.tree) ||
           ERROR_SET(flaw, "node %" PRIx64 " is not in its parent's tree", node->id);
}

static bool check_attachments(struct world *world, struct error *flaw)
{
    bool *has_path = memory_zeroed(world->n_nodes);
    bool good = true;

    for (const struct sim_node *node = world->nodes; node < world->nodes + world->n_nodes; node++) {
        if (node->is_root && node->is_running)
            spread(node, has_path);
    }
    for (unsigned i = 0; good && i < world->n_nodes; i++)
        good = check_attachment(&world->nodes[i], has_path[i], flaw);
    free(has_path);
    return good;
}

static bool leads_to_child(const struct sim_port *port)
{
    return world_link_works(port->link) && port->peer->node->node.etdp.parent == &port->peer->port.etdp;
}

/* One step of the definition, which is enough when it holds at every node. */
static bool is_dead_end(const struct sim_node *node)
{
    for (const struct sim_port *port = node->ports; port < node->ports + node->n_ports; port++) {
        if (world_link_works(port->link) && &port->port.etdp != node->node.etdp.parent &&
            !etdp_port_is_pruned(&port->port.etdp))
            return false;
    }
    return true;
}

static bool check_marks(const struct sim_node *node, struct error *flaw)
{
    for (const struct sim_port *port = node->ports; port < node->ports + node->n_ports; port++) {
        bool is_child = leads_to_child(port);

        if (port->port.etdp.seen.is_child != is_child ||
            etdp_port_is_pruned(&port->port.etdp) != (is_child && is_dead_end(port->peer->node)))
            return ERROR_SET(flaw, "port %u of node %" PRIx64 " is wrongly marked", port->number, node->id);
    }
    return true;
}

static bool check_arc(const struct view *view, const struct sim_port *port, const struct view_arc *arc)
{
    uint32_t least_us = 2 * port->link->delay_us;

    if (!arc || !world_link_works(port->link))
        return !arc && !world_link_works(port->link);
    if ((port->port.etdp.is_drained || port->peer->port.etdp.is_drained) !=
        ((arc->flags & ETDP_LINK_DRAINED) != 0))
        return false;
    return view->nodes[arc->to].summary.id == port->peer->node->id && arc->peer_port == port->peer->number &&
           arc->delay_us >= least_us &&
           arc->delay_us <= least_us + 2 * port->node->world->conditions.jitter_us;
}

static bool check_entry(const struct view *view, const struct sim_node *node, struct error *flaw)
{
    const struct view_node *entry = view_find(view, node->id);
    const struct etdp *etdp = &node->node.etdp;

    if (!entry)
        return ERROR_SET(flaw, "it lacks node %" PRIx64, node->id);
    if (node->world->conditions.has_details != (entry->details != NULL))
        return ERROR_SET(flaw, "it lacks the details of node %" PRIx64, node->id);
    if (entry->summary.kind != etdp->settings.kind || entry->summary.flags != etdp->flags ||
        !etdp_tree_equals(entry->summary.tree, etdp->tree) ||
        entry->summary.parent_port != (etdp->parent ? etdp->parent->number : 0))
        return ERROR_SET(flaw, "it has the wrong parent or root for node %" PRIx64, node->id);
    for (const struct sim_port *port = node->ports; port < node->ports + node->n_ports; port++) {
        if (!check_arc(view, port, view_find_arc(entry, port->number)))
            return ERROR_SET(flaw, "it is wrong about port %u of node %" PRIx64, port->number, node->id);
    }
    return true;
}

static bool check_map(const struct sim_node *root, struct error *flaw)
{
    const struct world *world = root->world;
    const struct view *view = root->root->view;
    bool *is_joined = memory_zeroed(world->n_nodes);
    unsigned n_joined = spread(root, is_joined);
    bool good = true;

    for (unsigned i = 0; good && i < world->n_nodes; i++)
        good = !is_joined[i] || check_entry(view, &world->nodes[i], flaw);
    free(is_joined);
    if (good && view->n_nodes != n_joined)
        good = ERROR_SET(flaw, "it has %u nodes, not %u", view->n_nodes, n_joined);
    return good || ERROR_WRAP(flaw, "the map of root %" PRIx64, root->id);
}

/* Along the tree, by the delays on the map. Returns the number of hops. */
static unsigned measure_path(const struct view *view, const struct view_node *node, uint64_t *delay_us)
{
    unsigned n_hops = 0;

    for (*delay_us = 0; node->parent != VIEW_NONE; node = &view->nodes[node->parent], n_hops++)
        *delay_us += plan_cost_us(view_find_arc(node, node->summary.parent_port));
    return n_hops;
}

/* A tree has the shortest paths if no single link offers a shortcut. Orders reach only so far. */
static bool check_paths(const struct view *view, struct error *flaw)
{
    for (const struct view_node *node = view->nodes; node < view->nodes + view->n_nodes; node++) {
        uint64_t own_us;

        if (!view_is_own(view, node) || measure_path(view, node, &own_us) > ETDP_MAX_ROUTE)
            continue;
        for (const struct view_arc *arc = node->arcs; arc < node->arcs + node->n_arcs; arc++) {
            uint64_t other_us;

            if (view_is_own(view, &view->nodes[arc->to]) &&
                measure_path(view, &view->nodes[arc->to], &other_us) <= ETDP_MAX_ROUTE &&
                other_us + plan_cost_us(arc) + PLAN_MIN_GAIN_US < own_us)
                return ERROR_SET(flaw, "node %" PRIx64 " has a quicker path by port %u", node->summary.id,
                                 arc->port);
        }
    }
    return true;
}

static void ignore_move(void *context, const struct view_node *node, uint16_t new_parent_port)
{
}

static bool check_handover(const struct sim_node *root, struct error *flaw)
{
    return !(root->node.etdp.flags & ETDP_LACKS_CONTROLLER) ||
           plan_handovers(root->root->view, ignore_move, NULL) == 0 ||
           ERROR_SET(flaw, "root %" PRIx64 " keeps nodes although it has no controller", root->id);
}

static bool is_within_reach(const struct sim_node *node)
{
    unsigned n_hops = 0;

    while ((node = world_parent(node)) && n_hops <= ETDP_MAX_ROUTE)
        n_hops++;
    return n_hops <= ETDP_MAX_ROUTE;
}

bool rest_is_reached(struct world *world, struct error *flaw)
{
    if (!check_attachments(world, flaw))
        return false;
    for (const struct sim_node *node = world->nodes; node < world->nodes + world->n_nodes; node++) {
        if (!node->is_running || !etdp_is_attached(&node->node.etdp))
            continue;
        if (!check_marks(node, flaw))
            return false;
        if (node->is_root &&
            (!check_map(node, flaw) || !check_paths(node->root->view, flaw) || !check_handover(node, flaw)))
            return false;
        if (calls_are_pending(node))
            return ERROR_SET(flaw, "the call of root %" PRIx64 " is stuck", node->id);
        if (!node->is_root && world->conditions.has_streams && !traffic_is_answered(node) &&
            is_within_reach(node))
            return ERROR_SET(flaw, "the stream of node %" PRIx64 " is stuck", node->id);
    }
    return true;
}

bool rest_await(struct world *world)
{
    uint64_t give_up_at = world->now + PATIENCE_NS;
    struct error flaw;

    while (!world->has_failed && !rest_is_reached(world, &flaw)) {
        if (world->now > give_up_at)
            return WORLD_FAIL(world, "no rest after two minutes: %s", flaw.text);
        traffic_write(world, 0);
        world_run_for(world, LOOK_NS);
    }
    return !world->has_failed;
}
