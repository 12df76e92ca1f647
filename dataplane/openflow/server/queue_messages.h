/* The rates and statistics of queues. OpenFlow can read them, but not set them. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error queue_messages_serve_config(struct request *request);      /* up to OpenFlow 1.3 */
enum openflow_error queue_messages_serve_description(struct request *request); /* from 1.4 on */
enum openflow_error queue_messages_serve_statistics(struct request *request);
