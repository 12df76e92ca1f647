/* A node's details (etdp_details.h), as the map and its views share them. They never change, and any thread
 * may hold them. */
#pragma once

#include <knit/reader.h>

#include "lib/memory.h"

struct node_details {
    atomic_uint n_holders;
    uint64_t received_at;
    size_t size;
    uint8_t bytes[];
};

/* All three take NULL, for a node that has sent none. */
static inline struct reader node_details_read(const struct node_details *details)
{
    return details ? (struct reader){details->bytes, details->size} : (struct reader){0};
}

static inline struct node_details *node_details_hold(struct node_details *details)
{
    if (details)
        details->n_holders++;
    return details;
}

static inline void node_details_release(struct node_details *details)
{
    if (details && --details->n_holders == 0)
        free(details);
}
