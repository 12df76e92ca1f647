/* A reply that vouches for the changes before it, and so waits until they are stored. */
#pragma once

#include "openflow/server/request.h"

/* As request_send_reply(). If they cannot be stored, an error takes the reply's place. */
enum openflow_error receipt_send(struct request *request);
