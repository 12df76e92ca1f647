/* Tells other controllers of a request that has changed groups or meters (OpenFlow 1.4.1, 7.4.6). */
#pragma once

#include "openflow/server/request.h"

struct forwarded_type {
    enum ofp_type type;
    enum ofp_requestforward_reason reason;
    enum openflow_error (*change)(struct request *request);

    /* Writes the request's body in the writer's version, or is false. NULL if all versions have the same. */
    bool (*translate)(struct writer *writer, const struct request *request);
};

/* Serves such a request in whichever phase it comes, and forwards it once it has taken effect. */
enum openflow_error request_forward_serve(struct request *request, const struct forwarded_type *type);
