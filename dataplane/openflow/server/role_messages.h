/* Controllers' roles and the generation ID (OpenFlow 1.3.5, 6.3.5). */
#pragma once

#include "openflow/server/request.h"

enum openflow_error role_messages_serve(struct request *request);
enum openflow_error role_messages_serve_nicira(struct request *request); /* which has no generation ID */
