/* How several roots each get the whole map. A root finds the others by sending a routed message across each
 * border of its map, which climbs to the root there. It then keeps asking each for the records of that root's
 * own tree that have changed. The one that is asked keeps no state, and answers along the way that the
 * request came. */
#pragma once

#include "lib/token_bucket.h"
#include "protocols/etdp/etdp_carrier.h"
#include "root/view.h"

#define EXCHANGE_MAX_PEERS 64

struct exchange_peer {
    struct etdp_tree tree;
    uint64_t cursor; /* all its records up to here have arrived */
    uint64_t heard_at;
    uint64_t answered_at;
    uint64_t ask_at;
    struct etdp_route route; /* by which it was last heard */
};

struct exchange {
    struct etdp *etdp;
    const struct map *map;
    struct token_bucket requests;
    uint64_t probe_at;
    uint32_t next_border;
    unsigned n_peers;
    struct exchange_peer peers[EXCHANGE_MAX_PEERS];
};

void exchange_init(struct exchange *exchange, struct etdp *etdp, const struct map *map);

/* Records go to the engine's tenant, like those of its own tree. False if the routed message is malformed. */
bool exchange_receive(struct exchange *exchange, const struct etdp_routed_message *routed, uint64_t now);

/* Returns the next deadline. */
uint64_t exchange_run(struct exchange *exchange, const struct view *view, uint64_t now);
