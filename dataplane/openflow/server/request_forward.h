/* Tells other controllers of a request that has changed groups or meters (OpenFlow 1.4.1, 7.4.6). */
#pragma once

#include "openflow/server/request.h"

/* Serves such a request with `change`, in whichever phase it comes, and forwards it once it has taken effect.
 */
enum openflow_error request_forward_serve(struct request *request,
                                          enum openflow_error (*change)(struct request *request),
                                          enum ofp_requestforward_reason reason);
