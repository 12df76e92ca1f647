/* Packet-in messages. */
#pragma once

#include "openflow/server/connection.h"

/* Takes over the packet. False, and counted as a drop, if no controller wants it or has room for it. */
bool packet_in_messages_deliver(struct switch_state *state, struct packet_in *packet_in);
