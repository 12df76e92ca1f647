/* The start and the end of a connection, with all that the message handlers keep in it. */
#pragma once

#include "openflow/server/connection.h"

/* The channel is ready, and outlives the connection. */
struct connection *connection_life_open(struct switch_state *state, struct channel *channel,
                                        const struct target *target);

void connection_life_close(struct connection *connection);

/* Call when its channel has written something. */
void connection_life_catch_up(struct connection *connection);
