/* The switch's OpenFlow side: its endpoints, the news that goes to them, and the fail mode. */
#pragma once

#include "openflow/connection.h"

struct server;

/* The settings outlive the server. */
struct server *server_create(struct event_base *loop, struct datapath *datapath,
                             const struct settings *settings, struct error *error);
void server_destroy(struct server *server);

struct switch_state *server_state(struct server *server);

/* The ready connections of the settings' target with that index. */
unsigned server_count_connections(const struct server *server, unsigned target);
