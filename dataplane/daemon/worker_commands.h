/* knitctl's commands for the workers and their receive queues. */
#pragma once

#include "daemon/command_context.h"

json_t *worker_commands_show(void *context, struct control_call *call);
json_t *worker_commands_pin(void *context, struct control_call *call);
json_t *worker_commands_unpin(void *context, struct control_call *call);
json_t *worker_commands_rebalance(void *context, struct control_call *call);
