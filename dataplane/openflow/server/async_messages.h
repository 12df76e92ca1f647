/* Which asynchronous messages a connection gets (OpenFlow 1.3.5, 7.3.10; 1.4.1, 7.3.10). */
#pragma once

#include "openflow/server/request.h"

void async_messages_set_defaults(struct connection *connection);
enum openflow_error async_messages_serve_get(struct request *request);

/* The forms of OpenFlow 1.3 and of 1.4, which Nicira's extensions bring to the other versions. */
enum openflow_error async_messages_serve_set(struct request *request);
enum openflow_error async_messages_serve_set_properties(struct request *request);
