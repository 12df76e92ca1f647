/* A switch's ends of its streams to the root: one for each of the root's controllers. No I/O. */
#pragma once

#include "protocols/etdp/etdp_carrier.h"
#include "protocols/etdp/etdp_stream.h"

struct uplink_channel {
    bool has_stream;
    struct etdp_stream stream;
};

struct uplink {
    struct etdp_tenant tenant;
    struct etdp *etdp;

    /* The node has a new root, or a root again after none, or its root has more controllers. May be NULL. */
    void (*on_new_root)(struct uplink *uplink);

    _Atomic unsigned n_controllers; /* for any thread; 1 until the root has told */
    struct uplink_channel channels[ETDP_MAX_CONTROLLERS];
    uint32_t n_streams;

    /* As they were at the last run. */
    struct etdp_tree tree;
    uint64_t n_parents;
};

/* Becomes the engine's tenant. */
void uplink_init(struct uplink *uplink, struct etdp *etdp);
void uplink_release(struct uplink *uplink);

/* The same, but it tells the root. */
void uplink_close(struct uplink *uplink, uint64_t now);

/* Ends any earlier stream to that controller. This one lasts until it is closed, or the node joins another
 * root. NULL while the node has no root, or the root has no such controller. */
struct etdp_stream *uplink_open(struct uplink *uplink, unsigned controller);
