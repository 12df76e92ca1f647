/* Passes each multipart request to the function that serves its type. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error multipart_types_serve(struct request *request);
