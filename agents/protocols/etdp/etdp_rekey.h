/* Changing the key of a running node. Frames are signed hop by hop, so each link changes over by itself: it
 * stays on the previous key until both of its ends have announced the same current one. */
#pragma once

#include "protocols/etdp/etdp_key.h"
#include "protocols/etdp/etdp_state.h"

/* The previous key is dropped once no neighbour has needed it for this long. */
#define ETDP_REKEY_GRACE_SECONDS 10

/* Either may be NULL. The engine makes its own copies. */
struct etdp_keys {
    const struct etdp_key *current;
    const struct etdp_key *kept; /* is accepted for good; without one, the key until now is for a while */
};

/* False if a neighbour would be left without a key that it knows. */
bool etdp_rekey_check(const struct etdp *etdp, struct etdp_keys keys, struct error *error);
void etdp_rekey(struct etdp *etdp, struct etdp_keys keys, uint64_t now);

/* For a frame that has been accepted from the port's neighbour, after its position was taken. */
void etdp_rekey_follow(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *frame,
                       uint64_t now);

void etdp_rekey_settle(struct etdp *etdp, uint64_t now);
