/* Which function serves each type of request, in each version of OpenFlow. */
#pragma once

#include "openflow/server/request.h"

/* NULL for an unknown type, and for the types that dispatch.c serves. */
const struct request_type *request_types_find(const uint8_t *message);

/* What can be told of a message before its bundle is committed. */
enum openflow_error request_types_check_for_bundle(const uint8_t *message);
