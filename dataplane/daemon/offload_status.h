/* What knitctl shows of offloading. */
#pragma once

#include "daemon/command_context.h"

json_t *offload_status_show(void *context, struct control_call *call);

/* Adds to a flow's description, whose "text" gets a comment too if that is wanted. The flow has an image. */
void offload_status_add_to_flow(json_t *description, const struct flow *flow, bool with_comment);
