/* A packet socket for the agents' frames alone. Having a queue of its own, it loses none to data traffic. */
#pragma once

#include "lib/error.h"
#include "node/claim.h"

#define AGENT_SOCKET_BATCH 32

/* -1 on failure. Closing it takes milliseconds. */
int agent_socket_open(int link_index, const struct claim *claim, struct error *error);

/* On a cable, HDDP's replies may be addressed to the asker rather than to the next hop. */
bool agent_socket_hear_all(int socket, int link_index);

/* Whether its queue has lost frames since the last call. */
bool agent_socket_has_overflowed(int socket);

/* An oversized frame is cut to ETH_FRAME_LEN + 1 bytes. */
typedef void agent_socket_frame_fn(void *context, const uint8_t *frame, size_t size);

/* Reads one batch, and returns its size. */
unsigned agent_socket_read(int socket, agent_socket_frame_fn *on_frame, void *context);
