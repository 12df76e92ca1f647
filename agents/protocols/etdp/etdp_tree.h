/* Which tree a frame or a record belongs to, and how often its root may start a round. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define ETDP_MIN_PERIOD_MS 100
#define ETDP_MAX_PERIOD_MS 3600000

struct etdp_tree {
    uint64_t root;
    uint32_t boot; /* new each time that the root starts */
};

static inline bool etdp_tree_equals(struct etdp_tree one, struct etdp_tree other)
{
    return one.root == other.root && one.boot == other.boot;
}
