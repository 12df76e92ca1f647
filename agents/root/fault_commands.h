/* knitctl's commands on what a root remembers. Each returns its result, or NULL with the call's error set. */
#pragma once

#include "lib/control_socket.h"
#include "root/tracker.h"

json_t *fault_commands_list(struct tracker *tracker);
json_t *fault_commands_inventory(struct tracker *tracker);

/* The request may have a "count". */
json_t *fault_commands_history(struct tracker *tracker, struct control_call *call);

/* The arguments are a node, and for a link its port. */
json_t *fault_commands_forget(struct tracker *tracker, struct control_call *call);
