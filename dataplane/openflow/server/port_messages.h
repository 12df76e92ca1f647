/* Port-mod, port-status, and the descriptions and statistics of ports. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error port_messages_serve_mod(struct request *request);
enum openflow_error port_messages_serve_description(struct request *request);
enum openflow_error port_messages_serve_statistics(struct request *request);

void port_messages_announce(struct switch_state *state, const struct switch_port *port,
                            enum port_event event);
void port_messages_write_description(struct writer *writer, const struct switch_port *port);

/* `port` gets NULL for all ports. False if the request names neither all nor one. */
bool port_messages_read_ports(struct request *request, struct switch_port **port);
