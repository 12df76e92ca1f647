/* The rates and statistics of queues. OpenFlow can read them, but not set them. */
#pragma once

#include "openflow/server/request.h"

enum refusal queue_messages_serve_config(struct request *request);      /* up to OpenFlow 1.3 */
enum refusal queue_messages_serve_description(struct request *request); /* from 1.4 on */
enum refusal queue_messages_serve_statistics(struct request *request);
