/* Copies bytes between a socket and a stream of the tree, and passes on the end of either. It runs on the
 * agent's thread, and frees itself. */
#pragma once

#include <event2/bufferevent.h>

#include "node/agent.h"
#include "protocols/etdp/etdp_stream.h"

/* All zeros is an empty set. */
struct relays {
    LIST_HEAD(, relay) list;
    uint64_t failed_at; /* when one last ended although nothing had come from its socket; or 0 */
};

struct relay_census {
    unsigned n_answered;    /* from whose sockets something has come */
    uint64_t waiting_since; /* of the oldest of the others; or CLOCK_NEVER */
};

struct relay_census relay_take_census(const struct relays *relays);

/* Takes over the socket, which may still be connecting. If there is a `peer_name`, the socket's failure is
 * logged under it. */
void relay_start(struct relays *relays, struct agent *agent, struct etdp_stream *stream,
                 struct bufferevent *socket, const char *peer_name);

/* As if each socket had closed. */
void relay_end_all(struct relays *relays);

/* Their streams must have been released. */
void relay_stop_all(struct relays *relays);
