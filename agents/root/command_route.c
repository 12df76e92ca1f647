#include "root/command_route.h"

bool command_route_find(void *context, uint64_t id, struct etdp_route *route)
{
    const struct root *root = context;
    const struct view_node *node;

    if (map_route(&root->map, id, route))
        return true;
    node = view_find(root->view, id);
    route->n_hops = 0;
    return node && view_prepend_path(root->view, node, route);
}
