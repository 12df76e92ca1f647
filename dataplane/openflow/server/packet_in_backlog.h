/* The packet-ins that one controller has yet to read. They wait here rather than in the channel, in a queue
 * for each share, which take turns: a slow controller gets a quiet port's LLDP ahead of a storm. */
#pragma once

#include "openflow/server/connection.h"

/* Whether there is room for a message that carries this many bytes of a frame and of userdata. */
bool packet_in_backlog_admits(const struct connection *connection, unsigned share, size_t frame_size);

/* Sends the message now or later. */
void packet_in_backlog_send(struct connection *connection, unsigned share, const struct writer *message);

/* Gives the channel what it has room for. */
void packet_in_backlog_drain(struct connection *connection);

void packet_in_backlog_release(struct connection *connection);
