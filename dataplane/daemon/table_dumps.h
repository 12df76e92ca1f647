/* knitctl's lists of flows, groups and meters. Each item's "text" can be given back to the switch. */
#pragma once

#include "daemon/command_context.h"

json_t *table_dumps_flows(void *context, struct control_call *call);
json_t *table_dumps_groups(void *context, struct control_call *call);
json_t *table_dumps_meters(void *context, struct control_call *call);
