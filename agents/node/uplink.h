/* A switch's end of its stream to the root. No I/O. */
#pragma once

#include "protocols/etdp/etdp_carrier.h"
#include "protocols/etdp/etdp_stream.h"

struct uplink {
    struct etdp_tenant tenant;
    struct etdp *etdp;
    void (*on_new_root)(struct uplink *uplink); /* or a root again after none; may be NULL */
    bool has_stream;
    struct etdp_stream stream;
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

/* Ends any earlier stream. This one lasts until it is closed, or the node joins another root. NULL while the
 * node has no root. */
struct etdp_stream *uplink_open(struct uplink *uplink);
