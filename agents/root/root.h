/* What a root does beyond what every node does: it keeps the map, shares it with other roots, improves its
 * tree, and ends its switches' streams. No I/O. */
#pragma once

#include "root/downlinks.h"
#include "root/exchange.h"

struct root_host {
    /* The callee may hold the view. May be NULL, like the next two. */
    void (*on_view)(void *context, struct view *view);

    /* SHP's notice: the node has lost the neighbour on its `failed_port`. */
    void (*on_failure)(void *context, const struct etdp_summary *node);

    /* Records of two lives of one ID keep arriving, so two nodes probably share it. */
    void (*on_twin)(void *context, uint64_t id);

    /* As in struct downlinks. */
    bool (*on_stream)(void *context, struct etdp_stream *stream, int controller);
};

struct root {
    struct etdp_tenant tenant;
    struct etdp *etdp;
    const struct root_host *host;
    void *context;
    struct map map;
    struct view *view;
    uint64_t n_changes_in_view;
    uint64_t n_topology_changes; /* of the map, at the last run */
    uint64_t view_at;
    uint64_t plan_at;
    uint64_t n_orders;
    struct downlinks downlinks;
    struct exchange exchange;
};

/* Becomes the engine's tenant, which must be before its first run. */
void root_init(struct root *root, struct etdp *etdp, const struct root_host *host, void *context);
void root_release(struct root *root);

/* It starts with one that is alive. A root without such a one hands its nodes to other roots. */
void root_set_controllers(struct root *root, unsigned count, bool are_dead);
