/* The switch's OpenFlow side: its endpoints, the news that goes to them, and the fail mode. */
#pragma once

#include "openflow/server/endpoint.h"

struct server;

/* The settings outlive the server. */
struct server *server_create(struct event_base *loop, struct datapath *datapath,
                             const struct settings *settings, struct error *error);
void server_destroy(struct server *server);

/* For a reload, once the settings have changed. The first reads the keys, and opens what clashes with nothing
 * that is open. The second closes what is no longer wanted, and opens the rest. If either fails, change the
 * settings back and call the third. */
bool server_prepare(struct server *server, struct error *error);
bool server_adopt(struct server *server, struct error *error);
bool server_revert(struct server *server, struct error *error);

struct switch_state *server_state(struct server *server);

/* The ready connections of the settings' target with that index. */
unsigned server_count_connections(const struct server *server, unsigned target);
struct endpoint_counts server_read_counts(const struct server *server, unsigned target);
