/* Where a controller's messages enter. Bundles and experimenter messages wrap other requests, so they are
 * told apart here, above request_types.h. */
#pragma once

#include "openflow/server/connection.h"

/* The message is whole, and of the connection's version. */
enum openflow_error dispatch_request(struct connection *connection, const uint8_t *message);

/* Whether it may be served while a task is suspended, since it has nothing to do with what that has half
 * done. */
bool dispatch_needs_no_task(const struct connection *connection, const uint8_t *header);
