#include "root/view.h"

#include "lib/memory.h"

struct builder {
    const struct map *map;
    struct view *view;
    struct map_node **sources; /* of the view's nodes */
    struct view_arc *next_arc;
};

static uint32_t include(struct builder *builder, struct map_node *node, uint32_t previous, uint16_t port)
{
    struct view *view = builder->view;

    if (node->view_index < view->n_nodes && builder->sources[node->view_index] == node)
        return node->view_index;
    node->view_index = view->n_nodes++;
    builder->sources[node->view_index] = node;
    view->nodes[node->view_index] =
        (struct view_node){node->summary, VIEW_NONE, .previous = previous, .previous_port = port,
                           .details = node_details_hold(node->details)};
    return node->view_index;
}

static uint32_t lesser_measured(uint32_t one, uint32_t other)
{
    return one && other ? MIN(one, other) : one | other;
}

static uint16_t real_port(const struct etdp_reported_link *link)
{
    return link->real_port ? link->real_port : link->port;
}

static void explore(struct builder *builder, uint32_t index)
{
    const struct map_node *source = builder->sources[index];
    struct view *view = builder->view;
    struct view_node *node = &view->nodes[index];

    node->arcs = builder->next_arc;
    for (const struct etdp_reported_link *out = source->links; out < source->links + source->n_links; out++) {
        struct map_node *neighbour = map_find(builder->map, out->neighbour);
        const struct etdp_reported_link *back =
            neighbour ? map_find_link(neighbour, out->neighbour_port) : NULL;
        uint32_t to;

        if (!back || back == out || back->neighbour != source->summary.id ||
            back->neighbour_port != out->port) {
            view->borders[view->n_borders++] = (struct view_border){index, out->port};
            continue;
        }
        to = include(builder, neighbour, index, out->port);
        *builder->next_arc++ = (struct view_arc){to,
                                                 out->port,
                                                 back->port,
                                                 lesser_measured(out->delay_us, back->delay_us),
                                                 out->flags | back->flags,
                                                 real_port(out),
                                                 real_port(back)};
        node->n_arcs++;
        if (out->port == source->summary.parent_port)
            node->parent = to;
    }
}

static int compare_ids(const void *one, const void *other)
{
    uint64_t first = (*(const struct view_node *const *)one)->summary.id;
    uint64_t second = (*(const struct view_node *const *)other)->summary.id;

    return (first > second) - (first < second);
}

struct view *view_build(const struct map *map)
{
    struct view *view = memory_zeroed(sizeof *view);
    struct map_node *self = map_find(map, map->self);
    size_t most_nodes = map->by_id.count + 1;
    struct builder builder = {map, view, memory_zeroed(most_nodes * sizeof(struct map_node *))};

    view->n_holders = 1;
    view->nodes = memory_zeroed(most_nodes * sizeof *view->nodes);
    view->by_id = memory_zeroed(most_nodes * sizeof(struct view_node *));
    view->borders = memory_zeroed((map->n_links + 1) * sizeof *view->borders);
    view->arcs = builder.next_arc = memory_zeroed((map->n_links + 1) * sizeof *view->arcs);
    if (self)
        include(&builder, self, VIEW_NONE, 0);
    for (uint32_t index = 0; index < view->n_nodes; index++) {
        explore(&builder, index);
        view->by_id[index] = &view->nodes[index];
        view->n_foreign += !view_is_own(view, &view->nodes[index]);
    }
    qsort(view->by_id, view->n_nodes, sizeof(struct view_node *), compare_ids);
    free(builder.sources);
    return view;
}

struct view *view_hold(struct view *view)
{
    view->n_holders++;
    return view;
}

void view_release(struct view *view)
{
    if (!view || --view->n_holders > 0)
        return;
    for (uint32_t i = 0; i < view->n_nodes; i++)
        node_details_release(view->nodes[i].details);
    free(view->nodes);
    free(view->by_id);
    free(view->arcs);
    free(view->borders);
    free(view);
}

const struct view_node *view_find(const struct view *view, uint64_t id)
{
    const struct view_node *wanted = &(struct view_node){.summary.id = id};
    const struct view_node **found =
        bsearch(&wanted, view->by_id, view->n_nodes, sizeof(struct view_node *), compare_ids);

    return found ? *found : NULL;
}

static int compare_ports(const void *one, const void *other)
{
    return ((const struct view_arc *)one)->port - ((const struct view_arc *)other)->port;
}

const struct view_arc *view_find_arc(const struct view_node *node, uint16_t port)
{
    return bsearch(&(struct view_arc){.port = port}, node->arcs, node->n_arcs, sizeof *node->arcs,
                   compare_ports);
}

bool view_prepend_path(const struct view *view, const struct view_node *node, struct etdp_route *route)
{
    for (; node->previous != VIEW_NONE; node = &view->nodes[node->previous]) {
        if (!etdp_routed_prepend_hop(route, node->previous_port))
            return false;
    }
    return true;
}
