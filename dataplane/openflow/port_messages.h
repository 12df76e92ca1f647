/* Port-mod, port-status, and the descriptions, statistics and queues of ports. */
#pragma once

#include "openflow/request.h"

enum refusal port_messages_serve_mod(struct request *request);
enum refusal port_messages_serve_description(struct request *request);
enum refusal port_messages_serve_statistics(struct request *request);
enum refusal port_messages_serve_queue_config(struct request *request);
enum refusal port_messages_serve_queue_statistics(struct request *request);

void port_messages_write_status(struct writer *writer, const struct switch_port *port);
