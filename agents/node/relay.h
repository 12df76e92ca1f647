/* Copies bytes between a socket and a stream of the tree, and passes on the end of either. It runs on the
 * agent's thread, and frees itself. */
#pragma once

#include <event2/bufferevent.h>

#include "node/agent.h"
#include "protocols/etdp/etdp_stream.h"

LIST_HEAD(relays, relay);

/* Takes over the socket, which may still be connecting. If there is a `peer_name`, the socket's failure is
 * logged under it. */
void relay_start(struct relays *relays, struct agent *agent, struct etdp_stream *stream,
                 struct bufferevent *socket, const char *peer_name);

/* As if each socket had closed. */
void relay_end_all(struct relays *relays);

/* Their streams must have been released. */
void relay_stop_all(struct relays *relays);
